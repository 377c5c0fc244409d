"""The marginal density far out in one tail of a global, where no draw need ever have been.

The global is held further and further out, and all else follows it, as in INLA. The height that a
climb then reaches has the latents integrated out, roughly, and the other globals at their best.
"""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats
from stanslr.search.climb import Peak, Surface, follow
from stanslr.structure.spectrum import DIFFERENCE_STEP

NEGLIGIBLE_SHARE = 1e-3  # of the mass, still to come, which ends a walk
_STOPS, _GROWTH = 12, 1.5
_LONGEST_LOG_STEP = 1.5  # the latents cannot follow a longer step in a log or a logit at once
_CLEAR_GROWTH = np.log(2)  # of another global's width; less could be an error in measuring it
_MOST_FOR_LAPLACE = 30  # coordinates, each of which costs a gradient at every stop
_WIDEST_LOG, _FLATTEST = 3.0, 1e-8  # a log on a plateau has no curvature to give its width
_IQR_HEIGHT = 0.538  # a normal's density at its median, times the distance between its quartiles


@dataclass(frozen=True)
class Tail:
    """On one side of the median, going outward."""

    coordinate: int
    side: int
    values: Floats
    log_densities: Floats
    places: Floats  # a typical point at each value

    def mass_beyond(self, value: float) -> float:
        return float(self._masses_beyond(value).sum())

    def place_beyond(self, value: float) -> Floats:
        """A point past the middle of that mass."""
        masses = self._masses_beyond(value).cumsum()
        return np.asarray(self.places[1 + np.searchsorted(masses, masses[-1] / 2)])

    def _masses_beyond(self, value: float) -> Floats:
        """Between each stop and the next."""
        outward, shares = self.side * self.values, np.linspace(0, 1, 40)
        edges = np.maximum(outward, self.side * value)
        grid = edges[:-1, None] + np.diff(edges)[:, None] * shares
        density = np.exp(np.interp(grid, outward, self.log_densities).clip(max=100))
        return np.asarray(np.trapezoid(density, grid))


def walk_tail(surface: Surface, centre: Peak, index: int, side: int, draws: Floats) -> Tail:
    """`draws` are those of this coordinate, and give the density at their median."""
    fixed, quartiles = surface.with_fixed(np.array([index])), np.quantile(draws, [0.25, 0.5, 0.75])
    width = quartiles[2] - quartiles[0] + 1e-300
    step, longest = 1.5 * width, _LONGEST_LOG_STEP if surface.is_transformed[index] else np.inf
    path: list[Peak] = []
    logs: list[float] = []
    volumes: list[float] = []
    point, scale, value = centre.point.copy(), centre.scale, quartiles[1]
    for _ in range(_STOPS):
        point[index] = value
        if not (peak := follow(fixed, point, scale)):
            break
        path.append(peak)
        volumes.append(_log_volume(surface, peak, path[0], index))
        gain = peak.height + volumes[-1] - path[0].height - volumes[0]
        logs.append(gain + np.log(_IQR_HEIGHT / width))
        move = min(step, max(longest, abs(value - quartiles[1]) / 3))
        fall = max((logs[-2] - logs[-1]) / move, 0.1 / move) if len(logs) > 1 else 0.0
        if np.exp(logs[-1]) < NEGLIGIBLE_SHARE * fall:
            break
        point, scale = peak.point.copy(), peak.scale
        value, step = value + side * move, step * (_GROWTH if len(path) > 2 else 1)
    values = np.array([peak.point[index] for peak in path])
    return Tail(index, side, values, np.array(logs), np.array([*map(surface.displaced, path)]))


def _log_volume(surface: Surface, peak: Peak, first: Peak, index: int) -> float:
    """Of the other globals about their best: by Laplace's method, where there are no latents.

    A global that latents pin can still move with them, so there only a growth in its width counts.
    """
    others = np.flatnonzero(~surface.is_latent & (np.arange(len(peak.point)) != index))
    unit = peak.scale[others]
    if surface.is_latent.any() or not 0 < len(others) <= _MOST_FOR_LAPLACE:
        growth = np.log(unit / first.scale[others])
        return float(growth[growth > _CLEAR_GROWTH].sum())
    points = np.tile(peak.point, (len(others) + 1, 1))
    points[np.arange(1, len(points)), others] += DIFFERENCE_STEP * unit
    gradients = surface.target.evaluate(points)[1][:, others]
    precision = (gradients[0] - gradients[1:]) * unit / DIFFERENCE_STEP
    floor = np.diag(surface.is_transformed[others] * np.square(unit / _WIDEST_LOG))
    curvatures = np.abs(np.linalg.eigvalsh((precision + precision.T) / 2 + floor))
    return float(np.log(unit).sum() - np.log(curvatures.clip(min=_FLATTEST)).sum() / 2)
