"""A point at which the log density is finite."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import FitError
from stanslr.targets.base import Target
from stanslr.targets.messages import mend
from stanslr.targets.stan import StanTarget

Inits: TypeAlias = Mapping[str, Any] | float | None  # values, or a radius about zero as in Stan

_NEAR_RADII = (0.3, 1e-2, 1e-4, 1e-7)
_INNER_RADII = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
_FAR_RADII = (2.0,) * 60 + (5.0,) * 40 + (20.0,) * 30 + (100.0,) * 20 + (1e4,) * 10


@dataclass(frozen=True)
class Initial:
    point: Floats
    radius: float  # a move of this size leaves the log density moderate


def find_initial(
    target: Target, inits: Inits, rng: np.random.Generator, centre: Floats | float = 0.0
) -> Initial:
    """Near `centre` unless told otherwise, and nearer where raw units make the density steep."""
    given = inits if isinstance(inits, Mapping) else None

    def candidate(radius: float, centre: Floats | float = 0.0) -> Floats:
        point = centre + rng.uniform(-radius, radius, target.dim)
        return target.unconstrain(given, point) if given else point

    radii = (float(inits),) * 4 if isinstance(inits, int | float) else _NEAR_RADII
    centre = 0.0 if isinstance(inits, int | float) else centre
    points = np.stack([candidate(radius, centre) for radius in radii])
    values = target.log_density(points)
    if np.isfinite(best := values.max()):
        first = int(np.argmax(values >= best - 100 - 10 * target.dim))
        return Initial(points[first], radii[first] or _NEAR_RADII[1])
    # Points further out fail for reasons of their own, such as overflow.
    reason = target.last_rejection() or "the log density or its gradient is not finite"
    for radius in _FAR_RADII:
        point = candidate(radius)
        if np.isfinite(target.log_density(point[None])[0]):
            return Initial(point, _NEAR_RADII[1])
    if (found := _sought(target, points[0], given or ())) is not None:
        return _inside(target, found, rng)
    first_aid = "Check the values in inits" if given else "Pass inits that the program accepts"
    bounds = "declare bounds on the parameters that match where the density is defined"
    advice = mend(reason, f"{first_aid}, or {bounds}.")
    raise FitError(f"No finite starting point was found: {reason.rstrip('.!')}. {advice}")


def _sought(target: Target, start: Floats, fixed: Collection[str]) -> Floats | None:
    """Where chance has failed, use what the program itself says."""
    from stanslr.search.hints import follow_hints
    from stanslr.search.slopes import climb_into_support

    if not isinstance(target, StanTarget) or target.program is None:
        return None
    with np.errstate(all="ignore"):
        point = climb_into_support(target, target.program, start, fixed)
        return follow_hints(target, target.program, start, fixed) if point is None else point


def _inside(target: Target, point: Floats, rng: np.random.Generator) -> Initial:
    """The support may be narrow, so take a radius within which moves are accepted."""
    for radius in _INNER_RADII:
        moves = rng.uniform(-radius, radius, (4, target.dim))
        if np.isfinite(target.log_density(point + np.concatenate([moves, -moves]))).all():
            break
    return Initial(point, radius)
