"""The modes that a mixture prior gives to a few coordinates among many that are correlated.

With the rest held, the data pull such a coordinate back too hard for another component to show.
So the scan runs along lines on which the rest follow, as they would in a normal.
"""

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.search.climb import Peak, Surface, follow
from stanslr.search.priors import STAN_RADIUS
from stanslr.search.scan import FARTHEST, NEAREST, least_linear, shoulders

_LEVER = 10.0  # conditional standard deviations, by which each is moved to see the rest follow
_STEPS = 14  # along each ray
_PROBES = 8  # directions, in which to see which coordinates have the mixture
_RAYS = 24  # from the peak, for two coordinates or three
_MOST_STARTS = 6


def other_components(
    surface: Surface, peak: Peak, own: Ints, rng: np.random.Generator
) -> list[Floats]:
    """Starts, the highest first, for a variable with these coordinates."""
    target, bent = surface.target, own
    if len(own) > 2:
        bent = least_linear(target, peak, own, rng.standard_normal((_PROBES, len(own))))
    responses = np.array([_response(surface.with_fixed(bent), peak, index) for index in bent])
    found: list[tuple[float, Floats]] = []
    for ray in _rays(len(bent), rng) if len(bent) else ():
        reach = 2 * STAN_RADIUS / float(np.linalg.norm(ray * peak.scale[bent]))
        places = np.append(0, np.geomspace(NEAREST, max(FARTHEST, reach), _STEPS))
        direction = ray @ responses
        points = peak.point + np.outer(places, direction)
        heights, gradients = target.evaluate(points)
        places = places[: np.isfinite(np.append(heights, np.nan)).argmin()]
        tops = shoulders(places, heights[: len(places)], gradients[: len(places)] @ direction)
        found += [(heights[top], points[top]) for top in tops]
    return [point for _, point in sorted(found, key=lambda each: -each[0])[:_MOST_STARTS]]


def _response(fixed: Surface, peak: Peak, index: int) -> Floats:
    """Of every coordinate, to a move of this one by its conditional standard deviation."""
    start = peak.point.copy()
    start[index] += _LEVER * peak.scale[index]
    reached = follow(fixed, start, peak.scale)
    return ((reached.point if reached else start) - peak.point) / _LEVER


def _rays(dim: int, rng: np.random.Generator) -> Floats:
    if dim == 1:
        return np.array([[-1.0], [1.0]])
    angles = 2 * np.pi * (np.arange(_RAYS) + rng.random()) / _RAYS
    rays = np.column_stack([np.cos(angles), np.sin(angles), rng.normal(0, 0.7, (_RAYS, dim - 2))])
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))
