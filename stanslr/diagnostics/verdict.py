"""The verdict: every check's reasons for doubt, gathered."""

from collections.abc import Sequence

import numpy as np

from stanslr.diagnostics.assessment import Assessment
from stanslr.diagnostics.checks import (
    convergence,
    drift,
    far_mass,
    heavy_weights,
    misfit,
    modes,
    near_mass,
    rejections,
    reweighting,
)
from stanslr.diagnostics.checks.evidence import Evidence
from stanslr.diagnostics.weights import r_squared
from stanslr.inference.sampling import Sample
from stanslr.inference.solution import Solution
from stanslr.targets.base import Target

_CHECKS = (
    convergence,
    modes,
    far_mass,
    near_mass,
    drift,
    reweighting,
    heavy_weights,
    misfit,
    rejections,
)


def assess(
    target: Target,
    solution: Solution,
    sample: Sample,
    keep: Sequence[str] | None,
    rng: np.random.Generator,
) -> Assessment:
    """Judge q by its draws, by probes and chains beyond them, and by what the search met."""
    if not target.dim:
        return Assessment(1.0, 0.0, float(np.mean(sample.log_p)))
    evidence = Evidence(target, solution, sample, keep, rng)
    with np.errstate(all="ignore"):
        reasons = [reason for unit in _CHECKS for reason in unit.check(evidence)]
        fit, k = r_squared(sample.log_p, sample.log_q), evidence.pareto_k
    reasons.sort(key=lambda reason: (not reason.lasting, reason.verdict != "unreliable"))
    # Replacing draws divides q's density by the share that is accepted.
    elbo = evidence.log_ratios.mean() + np.log1p(-sample.rejected_share - sample.stray_share)
    return Assessment(fit, k, float(elbo), tuple(reasons))
