"""The marginal density far out in one tail of a global, where no draw need ever have been.

The global is held further and further out, and all else follows it, as in INLA. The height that a
climb then reaches has the latents integrated out, roughly, and the other globals at their best.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.search.climb import VALLEY, Peak, Surface, follow
from stanslr.structure.spectrum import DIFFERENCE_STEP

NEGLIGIBLE_SHARE = 1e-3  # of the mass, still to come, which ends a walk
_STOPS, _GROWTH = 13, 1.6
_LONGEST_LOG_STEP = 1.5  # the latents cannot follow a longer step in a log or a logit at once
_CLEAR_GROWTH = np.log(2)  # of another global's width; less could be an error in measuring it
_MOST_FOR_LAPLACE = 30  # coordinates, each of which costs a gradient at every stop
_WIDEST_LOG, _FLATTEST = 3.0, 1e-8  # a log on a plateau has no curvature to give its width
_ABSURD = 2.0  # nats gained in the first step
_MANY_BEYOND = 0.05  # of the draws, past the first stop of a walk
_UNDERSTATED = 0.1  # of their share, below which the mass that the walk puts there is wrong
_INNER_SHARE, _INNER_EXCESS, _MOST_TILTS = 0.4, 1.1, 30  # of the draws, next to their median
_TILTED_REACH = 3.0  # times that stretch; a tilt that went on for ever would hide a far plateau
_PEAK_OVER_MEAN = 1.076  # a normal's density at its median, over that between its quartiles
_IQR_HEIGHT = 0.538  # a normal's density at its median, times the distance between its quartiles


@dataclass(frozen=True)
class Tail:
    """On one side of the median, going outward."""

    coordinate: int
    side: int
    values: Floats
    log_densities: Floats
    places: Floats  # a typical point at each value

    @property
    def is_absurd(self) -> bool:
        """Whether it rises at once, from where the draws have their median."""
        return bool((self.log_densities[1:2] > self.log_densities[:1] + _ABSURD).any())

    def understates(self, draws: Floats) -> bool:
        """Whether it has next to no mass past its first stop, though many draws lie there."""
        if len(self.values) < 2:
            return False
        share = float(np.mean(self.side * (draws - self.values[1]) > 0))
        return share > _MANY_BEYOND and self.mass_beyond(self.values[1]) < _UNDERSTATED * share

    def agreeing_with(self, draws: Floats) -> "Tail":
        """With the draws' density at its start, and no more than their mass in the stretch beyond.

        Correlated latents make the climb's height rise or fall with their scale, though the
        marginal density does not. So a walk that has too much mass there is tilted down.
        """
        start, (low, high) = self.values[0], np.quantile(draws, [0.25, 0.75])
        near = (high - low) / 2 + 1e-300
        height = _PEAK_OVER_MEAN * np.mean(np.abs(draws - start) < near) / (2 * near)
        logs = self.log_densities - self.log_densities[0] + np.log(height)
        inner = float(np.quantile(draws, 0.5 + self.side * _INNER_SHARE))
        allowed = _INNER_EXCESS * np.mean((draws - start) * (inner - draws) > 0)
        reach = np.minimum(np.abs((self.values - start) / (inner - start)), _TILTED_REACH)
        for _ in range(_MOST_TILTS):
            tail = replace(self, log_densities=logs)
            if (mass := tail._masses_between(start, inner).sum()) <= allowed or not allowed:
                break
            logs = logs - max(np.log(mass / allowed), 0.03) * reach
        return tail

    def before_any_valley(self) -> "Tail":
        """What lies past one belongs to another mode."""
        is_past = self.log_densities > np.minimum.accumulate(self.log_densities) + VALLEY
        rows = slice(np.append(is_past, True).argmax())
        parts = self.values[rows], self.log_densities[rows], self.places[rows]
        return Tail(self.coordinate, self.side, *parts)

    def mass_beyond(self, value: float) -> float:
        return float(self._masses_between(value, self.values[-1]).sum())

    def place_beyond(self, value: float) -> Floats:
        """A point past the middle of that mass."""
        masses = self._masses_between(value, self.values[-1]).cumsum()
        return np.asarray(self.places[1 + np.searchsorted(masses, masses[-1] / 2)])

    def _masses_between(self, start: float, end: float) -> Floats:
        """Between each stop and the next."""
        outward, shares = self.side * self.values, np.linspace(0, 1, 40)
        edges = np.maximum(np.minimum(outward, self.side * end), self.side * start)
        grid = edges[:-1, None] + np.diff(edges)[:, None] * shares
        density = np.exp(np.interp(grid, outward, self.log_densities).clip(max=100))
        return np.asarray(np.trapezoid(density, grid))


class Stop(NamedTuple):
    """With one global held at a value."""

    height: float  # its log marginal density, up to a constant
    place: Floats  # a typical point


Follower: TypeAlias = Callable[[float], Stop | None]  # each stop starts from the one before


def walk_tail(follower: Follower, index: int, side: int, draws: Floats, *, is_log: bool) -> Tail:
    """`draws` are those of this coordinate, and give the density at their median."""
    low, median, high = np.quantile(draws, [0.25, 0.5, 0.75])
    width, longest = high - low + 1e-300, _LONGEST_LOG_STEP if is_log else np.inf
    value, step = median, 0.9 * width
    path: dict[float, Stop] = {}
    logs: list[float] = []
    while len(logs) < _STOPS and (stop := follower(value)):
        path[value] = stop
        logs.append((gain := stop.height - path[median].height) + np.log(_IQR_HEIGHT / width))
        move = min(step, max(longest, abs(value - median) / 3))
        fall = max((logs[-2] - logs[-1]) / move, 0.1 / move) if len(logs) > 1 else 0.0
        if np.exp(logs[-1]) < NEGLIGIBLE_SHARE * fall or (len(logs) == 2 and gain > _ABSURD):
            break
        value, step = value + side * move, step * (_GROWTH if len(logs) > 2 else 1)
    places = np.array([stop.place for stop in path.values()])
    return Tail(index, side, np.array([*path]), np.array(logs[: len(path)]), places)


def has_fallen_off(follower: Follower, far: float, draws: Floats) -> bool:
    """Whether a walk would end by this value, which one stop can tell."""
    low, median, high = np.quantile(draws, [0.25, 0.5, 0.75])
    if not ((first := follower(median)) and (last := follower(far))):
        return False
    drop = first.height - last.height
    density = np.exp(-drop) * _IQR_HEIGHT / (high - low + 1e-300)
    return bool(density * abs(far - median) < NEGLIGIBLE_SHARE * drop)


def by_climbing(surface: Surface, centre: Peak, index: int) -> Follower:
    fixed, path = surface.with_fixed(np.array([index])), [centre]

    def stop_at(value: float) -> Stop | None:
        point = path[-1].point.copy()
        point[index] = value
        if not (peak := follow(fixed, point, path[-1].scale)):
            return None
        path.append(peak)
        height = peak.height + _log_volume(surface, peak, path[1], index)
        return Stop(height, surface.displaced(peak))

    return stop_at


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
