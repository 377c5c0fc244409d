"""A normal at other scales, as the centre's normal with each latent stretched in a few ways.

The outer factor stretches a latent along with its regression on those drawn before it. The inner
one stretches only its own noise. A third, on its pivot, lets an effect lose its hold on later ones
as its scale nears zero, and lets a series change its autocorrelation.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.conditional.normal import Normal
from stanslr.conditional.slopes import log_factors
from stanslr.levels.computed import shift_units
from stanslr.linalg.repivoted import Repivoted, Triangle
from stanslr.linalg.root import Root

_DRAWS = 24
_FAINT = 0.01  # a regression's variance beside its noise's, below which it says little
_MOST_CHANGE = 3.0  # in the log of a factor
# Moving pivots cost a solve for each point, so they must be needed and the root must be sparse.
_NEEDED_DIVERGENCE, _MOST_ENTRIES_A_ROW, _MOST_ENTRIES_HELD = 0.07, 30, 5e6


class Node(NamedTuple):
    """What is kept of a normal. Its root is large, and only the centre's is needed."""

    scales: Floats
    bound: float
    slope: Floats
    tables: Floats  # the rows of a computed level: its shift, and then the logs of its factors
    phi: list[Floats]
    divergence: float  # Kullback and Leibler's, both ways, between it and the stretched normal


def origin_of(centre: Normal) -> Floats:
    """The point about which the latents are stretched, as a column."""
    latents = centre.given.latents
    in_neck = (latents.origin / latents.units)[latents.order]
    origin = np.where(np.isnan(in_neck), centre.mean[:, 0], in_neck)
    for series in latents.series:  # its innovations are linear in it only about zero
        origin[latents.rows_of(series.coordinates)] = 0
    return origin[:, None]


def nodes_about(
    centre: Normal, normals: Iterable[Normal], rng: np.random.Generator
) -> tuple["Nodes", list[Node]]:
    """The form that serves these normals, and each of them in that form."""
    fixed, latents, entries = Nodes(centre, rng), centre.given.latents, centre.root.n_entries
    is_sparse = entries < _MOST_ENTRIES_A_ROW * len(centre.mean)
    is_sparse &= 2 * len(latents.scales) * entries < _MOST_ENTRIES_HELD
    # New pivots would turn the axis of a constraint on a sum, and cannot change a slope's sign.
    if latents.summed or latents.has_correlations or not is_sparse:
        return fixed, [*map(fixed.of, normals)]
    normals = list(normals)
    nodes = [*map(fixed.of, normals)]
    if _worst(nodes) > _NEEDED_DIVERGENCE:
        moving = _MovingPivots(centre, rng)
        if _worst(others := [*map(moving.of, normals)]) < _worst(nodes) / 2:
            return moving, others
    return fixed, nodes


def _worst(nodes: list[Node]) -> float:
    return max((node.divergence for node in nodes), default=0.0)


class Nodes:
    """With the centre's pivots. `factors` are indexed by kind, latent, and a last axis of one."""

    def __init__(self, centre: Normal, rng: np.random.Generator) -> None:
        self._centre, self._origin = centre, origin_of(centre)
        self.centred: Ints = np.empty(0, int)
        self._noise = rng.standard_normal((len(centre.mean), _DRAWS))

    def of(self, at: Normal) -> Node:
        draws = at.root.times(self._noise)
        factors = np.exp(logs := self._log_factors(at, draws))[:, :, None]
        shift = self._whitened(at.mean - self._origin, factors)
        if len(self.centred):
            shift[self.centred] /= shift_units(factors, self.centred)
        # The noise that either normal would need, to make the other's draws.
        ours = self._whitened(draws, factors) / factors[1]
        stretched = factors[0] * self._root(factors).times(factors[1] * self._noise)
        squares = np.square(ours) + np.square(at.root.inverse_times(stretched))
        divergence = float((squares - 2 * np.square(self._noise)).sum()) / (4 * _DRAWS)
        tables = np.vstack([shift.T, logs])
        return Node(at.given.scales, at.bound, at.slope, tables, at.given.phi, divergence)

    def _root(self, factors: Floats) -> Root | Repivoted:
        return self._centre.root

    def _whitened(self, x: Floats, factors: Floats) -> Floats:
        return self._centre.root.inverse_times(x / factors[0])

    def _log_factors(self, at: Normal, draws: Floats) -> Floats:
        """The outer one follows each latent's sd given all the others."""
        centre = self._centre
        outer = self._uniform_in_sums((centre.log_diagonal - at.log_diagonal) / 2)
        stretch = np.exp(outer)[:, None]
        old = stretch * _predicted(centre, draws / stretch)
        outer += at.root.is_last * self._log_ratios(old, _predicted(at, draws), at)
        outer = self._uniform_in_sums(outer)
        return np.stack([outer, centre.root.log_pivots - at.root.log_pivots - outer])

    def _log_ratios(self, old: Floats, new: Floats, at: Normal) -> Floats:
        """Of the factor that best turns each latent's old regression into its new one."""
        faint = _FAINT * np.exp(-2 * at.root.log_pivots)
        ratios = ((old * new).mean(axis=1) + faint) / ((old * old).mean(axis=1) + faint)
        return np.asarray(np.log(ratios.clip(np.exp(-_MOST_CHANGE), np.exp(_MOST_CHANGE))))

    def _uniform_in_sums(self, logs: Floats) -> Floats:
        """So that a constrained sum stays constrained."""
        latents = self._centre.given.latents
        for rows in map(latents.rows_of, latents.summed):
            logs[rows] = logs[rows].mean()
        return logs


class _MovingPivots(Nodes):
    def __init__(self, centre: Normal, rng: np.random.Generator) -> None:
        super().__init__(centre, rng)
        self._triangle, latents = Triangle(centre.root), centre.given.latents
        is_centred = np.isfinite(latents.origin) & ~latents.is_multiplied
        self.centred = np.flatnonzero(is_centred[latents.order])

    def _root(self, factors: Floats) -> Repivoted:
        return self._triangle.at(factors[2].repeat(_DRAWS, axis=1))

    def _whitened(self, x: Floats, factors: Floats) -> Floats:
        return self._triangle.inverse_times(x / factors[0], factors[2])

    def _log_factors(self, at: Normal, draws: Floats) -> Floats:
        old, new = self._triangle.slopes, Triangle(at.root).slopes
        as_child, as_parent = log_factors(old, new, at, np.square(draws).mean(axis=1))
        ours = np.exp(as_child)[:, None] * (old @ (np.exp(as_parent)[:, None] * draws))
        as_child += self._log_ratios(ours, new @ draws, at)
        log_sd = self._centre.root.log_pivots - at.root.log_pivots
        return np.stack([-as_parent, log_sd - as_child, -as_child - as_parent])


def _predicted(at: Normal, x: Floats) -> Floats:
    """Each latent's regression on those that are drawn before it."""
    return np.asarray(x - at.root.inverse_times(x) * np.exp(-at.root.log_pivots)[:, None])
