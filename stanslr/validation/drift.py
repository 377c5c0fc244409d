"""Short chains from resampled draws, since weights cannot show mass that q never reaches."""

from collections.abc import Sequence

import numpy as np

from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.accuracy import check_drift
from stanslr.diagnostics.errors import Tables, by_chains
from stanslr.engine.start import unfitted
from stanslr.sampling.adaptation import StepAdaptation
from stanslr.sampling.chains import Chains, Starts
from stanslr.sampling.sample import Sample
from stanslr.search.climb import Peak
from stanslr.targets.base import Target

_CHAINS, _ITERATIONS, _SETTLING = 100, 8, 4
_FEWEST_DRAWS = 200  # the quantiles of fewer are too noisy to compare
_FIRST_STEP, _MOST_STEPS = 0.6, 12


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
    starts = Starts(points[:_CHAINS], *target.evaluate(points[:_CHAINS]))
    chains, adaptation = Chains(target, transport, starts), StepAdaptation(_FIRST_STEP, _MOST_STEPS)
    chains.advance(_SETTLING, adaptation, rng)
    reached = chains.advance(_ITERATIONS, adaptation.frozen(), rng).points
    errors = by_chains(Tables(target, keep, outputs=False), points, reached, rng)
    return list(check_drift(errors, is_strict=False))
