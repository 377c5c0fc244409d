"""Other peaks along one coordinate, or along one member of every group at once.

Given the rest, groups are independent. So one gradient gives every group's slope, and a few dozen
give each group's own conditional density, however many there are.
"""

from collections.abc import Callable, Iterator

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.search.climb import Peak
from stanslr.search.priors import STAN_RADIUS, Priors
from stanslr.targets.base import Target

_NEAREST, _FARTHEST, _FARTHEST_LOG = 2.0, 40.0, 8.0  # conditional standard deviations
_PRIOR_WIDTHS = 3.0
_BISECTIONS, _NODES = 7, 24
_MOST_PEAKS = 3  # of a group, beside its own
_MOST_BENT = 3
_MOST_SPLIT = 3  # groups whose other peak is passed on, the heaviest first
_NEGLIGIBLE_LOG_MASS = 6.0
_SLACKENED = 0.8
_SHALLOW = 1.0  # nats; chains cross such a valley unaided


def scan(target: Target, peak: Peak, line: Ints, priors: Priors, steps: int) -> Iterator[Floats]:
    """Points from which to climb. `steps` is the number of places tried on each side."""

    def moved(positions: Floats) -> Floats:
        points = np.tile(peak.point, (len(positions), 1))
        points[:, line] = positions
        return points

    def slopes(positions: Floats) -> Floats:
        values, gradients = target.evaluate(moved(positions))
        return np.where(np.isfinite(values)[:, None], gradients[:, line], np.nan)

    home, scale = peak.point[line], peak.scale[line]
    grid = _grid(home, scale, line, priors, steps)
    slope = slopes(grid)
    # A peak lies where the slope turns from up to down, or past an end that still rises.
    turns = (slope[:-1] > 0) & (slope[1:] <= 0)
    turns[steps - 1] = False
    if len(line) == 1:  # the other coordinates must follow before its height means anything
        for side, sign in ((np.arange(steps)[::-1], 1), (np.arange(steps, 2 * steps), -1)):
            # Even a shoulder, where the pull back slackens, may lead to a mode once they do.
            pull = np.append(sign * slope[side, 0], np.nan)
            is_least = (pull[1:-1] < _SLACKENED * np.fmax.accumulate(pull)[:-2]) & (
                pull[1:-1] < pull[:-2]
            )
            is_least &= (pull[2:] > pull[1:-1]) | ((pull[1:-1] < 0) & np.isnan(pull[2:]))
            is_least &= np.fmax.accumulate(pull)[:-2] > 0
            yield from moved(grid[side[1:][is_least][:_MOST_PEAKS]])
        return
    best, gain = home.copy(), np.full(len(line), -np.inf)
    for _ in range(_MOST_PEAKS):
        if not (found := turns.any(axis=0)).any():
            break
        cell, groups = turns.argmax(axis=0), np.arange(len(line))
        turns[cell, groups] = False
        low, high = (np.where(found, grid[cell + end, groups], home) for end in (0, 1))
        other, log_mass = _weighed(slopes, home, scale, low, high)
        better = found & (log_mass > gain)
        best[better], gain[better] = other[better], log_mass[better]
    if (gain > 0).any():
        yield moved(np.where(gain > 0, best, home)[None])[0]
    for group in np.argsort(np.abs(gain))[:_MOST_SPLIT]:
        if abs(gain[group]) < _NEGLIGIBLE_LOG_MASS:
            yield moved(np.where((gain > 0) ^ (np.arange(len(line)) == group), best, home)[None])[0]


def least_linear(target: Target, peak: Peak, own: Ints, rng: np.random.Generator) -> Ints:
    """Of coordinates that meet one another, the few whose slope bends most as all move at once."""
    distances = np.outer([-1, 1], _NEAREST * 1.5 ** np.arange(7)).reshape(-1, 1)
    points = np.tile(peak.point, (len(distances), 1))
    points[:, own] += distances * peak.scale[own] * rng.choice([-1, 1], len(own))
    values, gradients = target.evaluate(points)
    rates = (gradients[:, own] * peak.scale[own] / distances)[np.isfinite(values)]
    return own[np.argsort(-np.ptp(rates, axis=0))[:_MOST_BENT]] if len(rates) else own[:0]


def _grid(home: Floats, scale: Floats, line: Ints, priors: Priors, steps: int) -> Floats:
    """Rising places, ever further apart, out to the prior's range and Stan's starts."""
    centre, width, is_log = priors.centre[line], priors.width[line], priors.is_transformed[line]
    least = scale * np.where(is_log, _FARTHEST_LOG, _FARTHEST)
    least = np.where(is_log, np.minimum(least, 2 * STAN_RADIUS), least)
    width = np.where(is_log, np.minimum(width, 1.0), width)
    sides = []
    for side in (-1, 1):
        ends = np.maximum(side * centre + _PRIOR_WIDTHS * width, STAN_RADIUS), side * home
        reach = np.maximum(np.maximum(ends[0], ends[1].max()) - side * home, least)
        distances = np.geomspace(np.maximum(_NEAREST * scale, reach / 2**steps), reach, steps)
        sides.append((home + side * distances)[::side])
    return np.concatenate(sides)


def _weighed(
    slopes: Callable[[Floats], Floats], home: Floats, scale: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Each group's peak between these ends, and its log mass against that at home."""
    for _ in range(_BISECTIONS):
        rising = slopes((middle := (low + high) / 2)[None])[0] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    other = (low + high) / 2
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    path = home + (other - home) * (nodes[:, None] + 1) / 2
    heights = np.cumsum(slopes(path) * weights[:, None] * (other - home) / 2, axis=0)
    below, above = slopes(np.stack([other - scale, other + scale]))
    log_mass = heights[-1] - np.log(np.maximum(scale * (below - above) / 2, 1e-4)) / 2
    depth = np.minimum(heights[-1], 0) - heights.min(axis=0)
    return other, np.where((depth > _SHALLOW) | (log_mass > 1), log_mass, -np.inf)
