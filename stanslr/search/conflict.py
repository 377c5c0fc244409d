"""The data's own peak, where a prior keeps the first climb away from it.

If a location's prior lies far from the data, a scale can grow until the misfit passes for noise,
which makes one mode. The other has the location at the data and a small scale. To reach it, the
scale is held where the data far outweigh the prior, and the rest follow.
"""

from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.search.climb import Peak, Surface, follow

_NUDGE, _HELD = 0.1, 4.0  # in the scale's log
# At a peak the data's pull on a location equals its prior's. A second mode that holds mass needs
# about one standard deviation of it, and a variance changes that pull half as fast as an sd does.
_LEAST_PULL = 0.6


def at_the_data(
    surface: Surface, peak: Peak, scale: Ints, sides: Sequence[int], is_location: Bools
) -> Peak | None:
    """Where to climb from, if some location is pulled hard against its prior at this peak.

    `sides` are the directions in which the scale might sharpen the data.
    """

    def moved(change: float) -> Floats:
        point = peak.point.copy()
        point[scale] += change
        gradient = surface.at(point, peak.scale)[1][: len(point)]
        return np.asarray(gradient * peak.scale * is_location)

    pulls = np.abs(moved(_NUDGE) - moved(-_NUDGE)) / (2 * _NUDGE)
    if not pulls.max() > _LEAST_PULL:
        return None
    # A precision or a shape sharpens the data as it grows, and an sd as it shrinks.
    side = max(sides, key=lambda side: abs(moved(side)[pulls.argmax()]))
    point = peak.point.copy()
    point[scale] += side * _HELD
    return follow(surface.with_fixed(scale), point, peak.scale)
