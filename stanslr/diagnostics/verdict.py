"""The verdict: every check's reasons for doubt, gathered."""

import numpy as np

from stanslr.diagnostics.assessment import Assessment
from stanslr.diagnostics.weights import r_squared, smooth_log_weights
from stanslr.inference.sampling import Sample
from stanslr.inference.solution import Solution
from stanslr.targets.base import Target


def assess(
    target: Target, solution: Solution, sample: Sample, rng: np.random.Generator
) -> Assessment:
    log_ratios = sample.log_p - sample.log_q
    k = smooth_log_weights(log_ratios)[1]
    return Assessment(r_squared(sample.log_p, sample.log_q), k, float(log_ratios.mean()))
