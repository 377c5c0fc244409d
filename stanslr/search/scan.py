"""Other peaks along one coordinate, or along one member of every group at once.

Given the rest, groups are independent. So one gradient gives every group's slope, and a few dozen
give each group's own conditional density, however many there are.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.search.climb import VALLEY, Peak
from stanslr.search.priors import STAN_RADIUS, Priors
from stanslr.targets.base import Target

NEAREST, FARTHEST, _FARTHEST_LOG = 2.0, 40.0, 8.0  # conditional standard deviations
_PRIOR_WIDTHS = 3.0
_BISECTIONS, _NODES = 7, 24
_MOST_PEAKS = 3  # of a group, beside its own
_MOST_BENT = 3
_STRAIGHT = 1e-3  # the range of a curvature that is 1 at the peak
_MOST_SPLIT, _MOST_WATCHED = 3, 20  # groups whose other peak is climbed, and sought in the draws
_NEGLIGIBLE_LOG_MASS, _PLAIN_LOG_MASS = 6.0, 3.0  # likewise; the latter would move a 5% quantile
_EXTENSIONS = 3
_SLACKENED = 0.8
_STEEPEST_POWER, _FURTHER = 40.0, 1.6 ** np.arange(1, 16)  # out to a thousand times as far


class Scan(NamedTuple):
    starts: list[Floats]  # from which to climb
    splits: list[Floats]  # each has one group at another peak, which the draws must reach


def scan(target: Target, peak: Peak, line: Ints, priors: Priors, steps: int) -> Scan:
    """`steps` is the number of places tried on each side."""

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
    if len(line) == 1:  # the other coordinates must follow before its height means anything
        sides = (slice(steps - 1, None, -1), 1), (slice(steps, None), -1)
        # In a log, or for a solver, so far out would be absurd.
        further = None if priors.is_transformed[line[0]] or target.has_solver else slopes
        slack = [_slack_places(further, home, grid[r], slope[r], sign) for r, sign in sides]
        return Scan(list(moved(np.concatenate(slack))), [])
    for _ in range(_EXTENSIONS):  # past an end that still rises, there is a peak
        if not ((slope[0] < 0) | (slope[-1] > 0)).any():
            break
        ends = home + 1.5 * (grid[[0, -1]] - home)
        beyond = slopes(ends)
        grid, slope = np.vstack([ends[0], grid, ends[1]]), np.vstack([beyond[0], slope, beyond[1]])
    turns = (slope[:-1] > 0) & (slope[1:] <= 0)
    turns[len(grid) // 2 - 1] = False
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
    heavier, order = gain > 0, np.argsort(np.abs(gain))[:_MOST_WATCHED]
    others = moved(np.where(heavier ^ (np.arange(len(line)) == order[:, None]), best, home))
    gaps = np.abs(gain[order])
    starts = [*moved(np.where(heavier, best, home)[None])] if heavier.any() else []
    starts += list(others[gaps < _NEGLIGIBLE_LOG_MASS][:_MOST_SPLIT])
    return Scan(starts, list(others[gaps < _PLAIN_LOG_MASS]))


def _slack_places(
    slopes: Callable[[Floats], Floats] | None,
    home: Floats,
    places: Floats,
    slope: Floats,
    sign: int,
) -> Floats:
    """On one side, going outward. A tail that falls only as a power can rise again anywhere."""
    pull, distances = sign * slope[:, 0], np.abs(places - home)[:, 0]
    if slopes and 0 < pull[-1] < pull[-2] and pull[-1] * distances[-1] < _STEEPEST_POWER:
        further = home + (places[-1] - home) * _FURTHER[:, None]
        places, pull = np.vstack([places, further]), np.append(pull, sign * slopes(further))
    return np.asarray(places[_slackenings(pull)])


def _slackenings(pull: Floats) -> Ints:
    """Going away from a peak, where the pull back only slackens there may yet be a mode."""
    pull = np.append(pull, np.nan)
    strongest = np.fmax.accumulate(pull)[:-2]
    is_least = (pull[1:-1] < _SLACKENED * strongest) & (pull[1:-1] < pull[:-2])
    is_least &= (pull[2:] > pull[1:-1]) | ((pull[1:-1] < 0) & np.isnan(pull[2:]))
    return np.flatnonzero(is_least & (strongest > 0))[:_MOST_PEAKS] + 1


def shoulders(places: Floats, heights: Floats, slopes: Floats) -> list[int]:
    """On a path from a peak, where the rest have followed: the highest after each slackening."""
    if len(places) < 2:
        return []
    steps, pull = np.diff(places), np.zeros(2 * len(places) - 1)
    pull[::2] = -slopes * np.sign(places[-1] - places[0])
    # Halfway between places, by the cubic through their heights and slopes.
    pull[1::2] = -1.5 * np.diff(heights) / np.abs(steps) - (pull[:-2:2] + pull[2::2]) / 4
    starts = np.unique(_slackenings(pull[1:]) // 2 + 1)
    return [int(a + np.argmax(heights[a:b])) for a, b in pairwise([*starts, len(places)])]


def least_linear(target: Target, peak: Peak, own: Ints, directions: Floats) -> Ints:
    """Of coordinates that meet one another, the few whose slope bends most as all move at once."""
    distances = np.outer([-1, 1], NEAREST * 1.5 ** np.arange(7)).reshape(-1, 1)
    scale, home, bends = peak.scale[own], target.evaluate_one(peak.point)[1], np.zeros(len(own))
    for direction in directions:
        points = np.tile(peak.point, (len(distances), 1))
        points[:, own] += distances * scale * direction
        values, gradients = target.evaluate(points)
        rates = ((gradients - home)[:, own] * scale / distances)[np.isfinite(values)]
        bends = np.fmax(bends, np.ptp(rates, axis=0)) if len(rates) else bends
    most = np.argsort(-bends)[:_MOST_BENT]
    return own[most[bends[most] > _STRAIGHT]]


def _grid(home: Floats, scale: Floats, line: Ints, priors: Priors, steps: int) -> Floats:
    """Rising places, ever further apart, out to the prior's range and Stan's starts."""
    centre, width, is_log = priors.centre[line], priors.width[line], priors.is_transformed[line]
    least = scale * np.where(is_log, _FARTHEST_LOG, FARTHEST)
    least = np.where(is_log, np.minimum(least, 2 * STAN_RADIUS), least)
    width = np.where(is_log, np.minimum(width, 1.0), width)
    sides = []
    for side in (-1, 1):
        ends = np.maximum(side * centre + _PRIOR_WIDTHS * width, STAN_RADIUS), side * home
        reach = np.maximum(np.maximum(ends[0], ends[1].max()) - side * home, least)
        distances = np.geomspace(np.maximum(NEAREST * scale, reach / 2**steps), reach, steps)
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
    return other, np.where((depth > VALLEY) | (log_mass > 1), log_mass, -np.inf)
