"""A mixture component that has shrunk onto tied observations, until only rounding stopped it.

Rounded data give most mixtures such spikes. They are no modes, and NUTS does not enter them.
"""

import numpy as np

from stanslr.search.climb import Peak
from stanslr.targets.base import Target

_NUDGE = 0.1  # conditional standard deviations, which cost a true peak next to nothing
_SPIKE = 20.0  # nats, beyond one a coordinate
_RESOLUTION = 1e-13  # of a coordinate's value


def has_collapsed(target: Target, peak: Peak) -> bool:
    """Whether the peak is narrower than its measured scale, or than arithmetic can resolve."""
    top, *beside = target.log_density(peak.point + np.outer([0, _NUDGE, -_NUDGE], peak.scale))
    is_spike = _SPIKE + target.dim < top - max(beside) < np.inf
    return bool(is_spike or (peak.scale < _RESOLUTION * np.abs(peak.point)).any())
