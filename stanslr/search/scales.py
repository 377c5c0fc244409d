"""The second mode of a scale whose prior and data disagree.

A scale's likelihood is flat near zero, since the latents are then their prior. On the log scale it
bends upwards from there, and is concave thereafter. So a firm prior can keep one mode in the flat
part, while the data hold another higher up. A free climb strides over either, so the scale is moved
by steps, and the rest follow it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats
from stanslr.language.declared import Prior
from stanslr.search.climb import NEGLIGIBLE_LOG_MASS, Peak, Surface, follow
from stanslr.search.scan import shoulders

_STEPS = 6  # each of a factor of e, or more if the prior lies further off
_BELOW, _ABOVE = 0.3, 1.0  # the log of the prior's mode, between which the prior's own peak lies
_GRID = np.linspace(-40, 40, 4001)
_LOG_DENSITIES: dict[str, Callable[..., Floats]] = {
    "std_normal": lambda x: -(x**2) / 2,
    "normal": lambda x, mean, sd: -(((x - mean) / sd) ** 2) / 2,
    "cauchy": lambda x, centre, scale: -np.log1p(((x - centre) / scale) ** 2),
    "student_t": lambda x, nu, centre, s: -(nu + 1) / 2 * np.log1p(((x - centre) / s) ** 2 / nu),
    "exponential": lambda x, rate: -rate * x,
    "lognormal": lambda x, mean, sd: -(((np.log(x) - mean) / sd) ** 2) / 2 - np.log(x),
    "gamma": lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
    "inv_gamma": lambda x, shape, scale: -(shape + 1) * np.log(x) - scale / x,
}


class _Place(NamedTuple):
    peak: Peak  # the highest point with the scale fixed
    log_scale: float
    slope: float


def other_scales(surface: Surface, peak: Peak, index: int, prior: Prior) -> Iterator[Peak]:
    """Places near which another mode may lie. None does where the data pull the scale down."""
    steps, log_prior = np.arange(1.0, _STEPS + 1), _log_prior(prior)
    if log_prior is None:
        routes = [-steps, steps]
    elif (gap := peak.point[index] - _GRID[log_prior.argmax()]) > _ABOVE:
        routes = [-steps[: int(gap) + 1] * max((gap + 1) / _STEPS, 1)]
    else:
        routes = [steps] if gap > -_BELOW else []
    for moves in routes:
        path: list[_Place] = []
        for place in _profile(surface, peak, index, moves):
            path.append(place)
            if log_prior is not None and len(path) > 1 and _leads_nowhere(path, log_prior):
                break
        peaks, logs, slopes = zip(*path, strict=True)
        heights = np.array([each.height for each in peaks])
        yield from (peaks[i] for i in shoulders(np.array(logs), heights, np.array(slopes))[:1])


def _log_prior(prior: Prior) -> Floats | None:
    """On the grid of logs, and zero at its highest. Each of these is concave there."""
    try:
        values = _LOG_DENSITIES[prior.distribution](np.exp(_GRID), *prior.arguments) + _GRID
    except (KeyError, TypeError):  # another family, or an argument that is no literal
        return None
    return np.asarray(values - values.max())


def _profile(surface: Surface, peak: Peak, index: int, moves: Floats) -> Iterator[_Place]:
    yield _Place(peak, peak.point[index], 0.0)
    fixed = surface.with_fixed(np.array([index]))
    for value in peak.point[index] + moves:
        point = peak.point.copy()
        point[index] = value
        if not (reached := follow(fixed, point, peak.scale)):
            return
        peak = reached
        yield _Place(peak, value, surface.at(peak.point, peak.scale)[1][index])


def _leads_nowhere(path: list[_Place], log_prior: Floats) -> bool:
    before, last = path[-2:]
    if last.log_scale < before.log_scale:  # the likelihood only falls from here
        highest = last.peak.height - np.interp(last.log_scale, _GRID, log_prior)
        return bool(highest < path[0].peak.height - NEGLIGIBLE_LOG_MASS)
    logs = [before.log_scale, last.log_scale]
    by_prior = np.diff(np.interp(logs, _GRID, np.gradient(log_prior, _GRID)))[0]
    return bool(last.slope < 0 and last.slope - before.slope < by_prior)  # concave from here
