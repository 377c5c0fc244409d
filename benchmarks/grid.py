"""Draws from a density of up to three parameters, by the midpoint rule on a grid."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_CELLS = {1: 20_000, 2: 1200, 3: 180}  # an axis, by the number of axes
_MOST_AT_THE_ENDS = 2e-3  # in the outer hundredths of an axis that cuts the support short
_MOST_IN_A_SLICE = 0.08


class Axis(NamedTuple):
    edges: Callable[[np.ndarray], np.ndarray]  # from equal steps over [0, 1] to the cells' edges
    is_whole_support: bool = False


def even(low: float, high: float) -> Axis:
    return Axis(lambda u: low + (high - low) * u)


def line(centre: float = 0, width: float = 1, reach: float = 30) -> Axis:
    """Fine within `width` of the centre, and ever coarser out to `reach` widths."""
    return Axis(lambda u: centre + width * np.sinh((2 * u - 1) * np.arcsinh(reach)))


def logarithmic(low: float, high: float, origin: float = 0) -> Axis:
    """From `origin + low` to `origin + high`, which lie on one side of the origin."""
    return Axis(lambda u: origin + low * (high / low) ** u)


def bounded(low: float, high: float) -> Axis:
    """For declared bounds. It is finest there, where a density may be steep."""
    return Axis(lambda u: low + (high - low) * np.sin(np.pi * u / 2) ** 2, True)


def grid_draws(
    log_density: Callable[..., np.ndarray], axes: Sequence[Axis], rng: np.random.Generator, n: int
) -> np.ndarray:
    """`log_density` takes one array a parameter, and broadcasts them."""
    edges = [axis.edges(np.linspace(0, 1, _CELLS[len(axes)] + 1)) for axis in axes]
    log_mass = log_density(*np.ix_(*((e[1:] + e[:-1]) / 2 for e in edges)))
    log_mass = log_mass + sum(np.ix_(*(np.log(np.diff(e)) for e in edges)))
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()
    for index, axis in enumerate(axes):
        margin = np.moveaxis(mass, index, 0).reshape(len(mass), -1).sum(axis=1)
        outer = len(margin) // 100
        if not axis.is_whole_support and 1 - margin[outer:-outer].sum() > _MOST_AT_THE_ENDS:
            raise ValueError(f"The density reaches an end of axis {index + 1}. Widen it.")
        if margin.max() > _MOST_IN_A_SLICE:
            raise ValueError(f"Axis {index + 1} is too coarse where the mass lies. Narrow it.")
    cells = np.unravel_index(rng.choice(mass.size, n, p=mass.ravel()), mass.shape)
    return np.column_stack([rng.uniform(e[i], e[i + 1]) for e, i in zip(edges, cells, strict=True)])
