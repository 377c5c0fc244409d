"""Adaptive quadrature over up to three parameters, whose modes may be narrow and far apart.

Each cell is probed on both sides of its centre along every axis. While a cell could hold enough
mass to matter and its density is not flat, it is cut in three along its steepest axis.
A mode may be as narrow as it likes, but the first probes must feel its slope in the log density.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from benchmarks.generated.priors import Scalar

_TOLERANCE = 5e-5  # of a cell's share of the mass times the variation of its log density
_MOST_ROUNDS, _MOST_CUT_IN_A_ROUND = 1000, 3000
_BEYOND_THE_PROBES = 1.5  # a cell's edge lies this much further from its centre than a probe
_MOST_AT_AN_END = 1e-3  # in the outer hundredth of an axis that cuts the support short
_BATCH = 2000
_FLOOR = -1e10  # a log density below this, or not finite, is taken to be flat


class _Cells(NamedTuple):
    """In the unit cube, one a row."""

    centres: np.ndarray
    widths: np.ndarray
    values: np.ndarray
    probes: np.ndarray  # (cell, axis, side), at the centres of the cell's outer thirds


def posterior_draws(
    log_likelihood: Callable[..., np.ndarray], scalars: Sequence[Scalar], rng: Generator, n: int
) -> list[np.ndarray]:
    """For each scalar, `n` draws. `log_likelihood` takes a vector for each."""

    def values_at(points: np.ndarray) -> list[np.ndarray]:
        return [scalar.axis.edges(u) for scalar, u in zip(scalars, points.T, strict=True)]

    def log_density(points: np.ndarray) -> np.ndarray:
        values, step = values_at(points), 1e-7
        slopes = np.subtract(values_at(points + step), values_at(points - step))
        total = np.log(np.abs(slopes)).sum(axis=0) + log_likelihood(*values)
        total += sum(scalar.log_prior(x) for scalar, x in zip(scalars, values, strict=True))
        return np.where(np.isfinite(total), np.maximum(total, _FLOOR), _FLOOR)

    def in_batches(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            parts = np.array_split(points, -(-len(points) // _BATCH))
            return np.concatenate([log_density(part) for part in parts])

    cells = _refined(in_batches, [scalar.first_cells for scalar in scalars])
    log_mass = cells.values + np.log(cells.widths).sum(axis=1)
    cumulative = np.exp(log_mass - logsumexp(log_mass)).cumsum()
    chosen = rng.permutation(np.searchsorted(cumulative[:-1], (np.arange(n) + rng.random()) / n))
    offsets = rng.random((n, len(scalars))) - 0.5
    points = cells.centres[chosen] + offsets * cells.widths[chosen]
    for scalar, u in zip(scalars, points.T, strict=True):
        if not scalar.axis.is_whole_support and (np.abs(u - 0.5) > 0.49).mean() > _MOST_AT_AN_END:
            raise ValueError(f"The density reaches an end of the axis of {scalar.name}. Widen it.")
    return values_at(points)


def _refined(log_density: Callable[[np.ndarray], np.ndarray], counts: Sequence[int]) -> _Cells:
    dim = len(counts)
    grid = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
    centres = np.stack(grid, axis=-1).reshape(-1, dim)
    moves = np.stack([-np.eye(dim), np.eye(dim)], axis=1) / 3

    def probed(centres: np.ndarray, widths: np.ndarray, values: np.ndarray) -> _Cells:
        points = centres[:, None, None] + moves * widths[:, None, None]
        probes = log_density(points.reshape(-1, dim)).reshape(-1, dim, 2)
        return _Cells(centres, widths, values, probes)

    cells = probed(centres, np.ones_like(centres) / counts, log_density(centres))
    for _ in range(_MOST_ROUNDS):
        changes = np.abs(cells.probes - cells.values[:, None, None]).max(axis=2)
        log_volume = np.log(cells.widths).sum(axis=1)
        variation = changes.sum(axis=1)
        highest = cells.values + _BEYOND_THE_PROBES * variation
        error = log_volume + highest + np.log(variation.clip(1e-300, 1))
        error -= logsumexp(cells.values + log_volume) + np.log(_TOLERANCE)
        if not (doubtful := np.flatnonzero(error > 0)).size:
            return cells
        cut = doubtful[np.argsort(-cells.values[doubtful])[:_MOST_CUT_IN_A_ROUND]]
        axis = changes[cut].argmax(axis=1)
        along = np.eye(dim)[axis] * cells.widths[cut]
        thirds = probed(
            np.concatenate([cells.centres[cut] + side * along / 3 for side in (-1, 1, 0)]),
            np.tile(cells.widths[cut] - 2 * along / 3, (3, 1)),
            np.concatenate([*cells.probes[cut, axis].T, cells.values[cut]]),
        )
        pairs = zip(cells, thirds, strict=True)
        cells = _Cells(*(np.concatenate([np.delete(old, cut, axis=0), new]) for old, new in pairs))
    raise ValueError("The quadrature did not converge.")
