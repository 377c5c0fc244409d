"""Short chains from resampled draws, since weights cannot show mass that q never reaches."""

from collections.abc import Sequence

import numpy as np

from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.accuracy import check_drift
from stanslr.diagnostics.errors import Tables, by_chains
from stanslr.engine.start import unfitted
from stanslr.sampling.chains import Chains, Draws
from stanslr.sampling.sample import Sample
from stanslr.search.climb import Peak
from stanslr.targets.base import Target

_CHAINS, _ITERATIONS, _SETTLING = 100, 12, 4
_FEWEST_DRAWS = 200  # the quantiles of fewer are too noisy to compare
_FIRST_STEP, _ADAPTATION_RATE = 0.6, 0.5


@np.errstate(all="ignore")
def drift_from(
    target: Target,
    q: Approximation,
    sample: Sample,
    keep: Sequence[str] | None,
    rng: np.random.Generator,
) -> list[Reason]:
    """Exact steps leave right draws as they are. It needs draws with all their coordinates."""
    points = sample.watched_points
    if target.is_discrete or points.shape[1] < target.dim or len(points) < _FEWEST_DRAWS:
        return []
    if isinstance(q, Mapped):
        transport = q.transport
    else:
        transport = unfitted(Peak(points.mean(axis=0), np.sqrt(sample.variance), 0)).transport
    starts = points[:_CHAINS], *target.evaluate(points[:_CHAINS]), np.zeros(_CHAINS)
    chains = Chains(target, transport, Draws(*(part[None] for part in starts)), _FIRST_STEP)
    moves = [chains.advance(rng, _ADAPTATION_RATE, warming=False) for _ in range(_ITERATIONS)]
    reached = Draws.joined(moves[_SETTLING:]).points
    errors = by_chains(Tables(target, keep, outputs=False), points, reached, rng)
    return list(check_drift(errors, is_strict=False))
