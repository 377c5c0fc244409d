"""Changes of sign that leave the density exactly as it was, such as that of a factor.

The modes that they carry onto one another have equal mass and shape, so only one need be fitted.
"""

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.search.climb import Peak
from stanslr.targets.base import Target

MOST_MIRRORS = 8  # q's density is a sum over all 2⁸ of their combinations
_PLAIN_SIGN = 2.0  # conditional standard deviations from zero
_TRIALS, _ROUNDING = 3, 1e-9


def mirror_between(
    target: Target, first: Peak, second: Peak, rng: np.random.Generator
) -> Bools | None:
    """The coordinates whose signs change from one peak to the other, if that is a symmetry."""
    is_plain = np.minimum(np.abs(first.point), np.abs(second.point)) > _PLAIN_SIGN * first.scale
    is_flipped = is_plain & (first.point * second.point < 0)
    if not is_flipped.any():
        return None
    points = first.point + first.scale * rng.standard_normal((_TRIALS, target.dim))
    # A coordinate near zero is set to zero, where its gradient shows whether its sign changes too.
    probe = points[0] * is_plain
    gradients = target.evaluate(np.stack([probe, mirrored(probe, is_flipped)]))[1]
    is_flipped |= ~is_plain & (gradients[0] * gradients[1] < 0)
    here, there = target.log_density(np.vstack([points, mirrored(points, is_flipped)])).reshape(
        2, -1
    )
    is_finite = np.isfinite(here)
    is_equal = np.isclose(here[is_finite], there[is_finite], rtol=_ROUNDING, atol=_ROUNDING)
    return is_flipped if is_finite.any() and is_equal.all() else None


def mirrored(points: Floats, is_flipped: Bools) -> Floats:
    return np.where(is_flipped, -points, points)


def reduced(mirror: Bools, known: list[Bools]) -> Bools:
    """What is left of a mirror once the known ones are taken out, by Gauss's elimination."""
    for other in known:
        mirror = mirror ^ other if mirror[other.argmax()] else mirror
    return mirror
