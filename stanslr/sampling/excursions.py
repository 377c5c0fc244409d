"""A bound on the mass of a place that a run has missed, from how soon chains come back from it.

An exact chain enters a region as often as it leaves it. So if chains that are put there soon leave,
a long run would have made many visits, unless the region holds little mass.
"""

from collections.abc import Callable

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.sampling.chains import Chains, Draws, Starts
from stanslr.sampling.sampler import Sampler

_CHAINS = 8
_VISITS = 3.0  # that a run would not all have missed


def stays_below(
    sampler: Sampler,
    place: Floats,
    is_back: Callable[[Draws], Bools],
    share: float,
    rng: np.random.Generator,
) -> bool:
    """Whether the region about `place` is shown to hold less than this share of the mass.

    `is_back` tells, by iteration and chain, which draws have left that region.
    """
    target = sampler.chains.space.target
    log_p, gradient = target.evaluate(place[None])
    if not np.isfinite(log_p[0]):
        return False
    starts = Starts(*(part.repeat(_CHAINS, axis=0) for part in (place[None], log_p, gradient)))
    # The mean length of a visit may be so long, and every chain must have come back.
    iterations_left = _CHAINS * share * sampler.count / _VISITS
    while (away := len(starts.log_p)) and (iterations_left := iterations_left - away) >= 0:
        chains = Chains(target, sampler.chains.space.transport, starts)
        is_away = ~is_back(chains.advance(1, sampler.tuning, rng))[0]
        starts = Starts(*(part[is_away] for part in chains.places))
    return not away
