"""Importance weights with a heavy tail, which mean that q's draws understate what lies beyond."""

from collections.abc import Iterator

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence

_MOST_COORDINATES = 200  # in more, many harmless errors add up to such a tail
_FINITE_VARIANCE_K = 0.5
_HARMLESS_WEIGHT = 8  # times the median; k is free of scale, so it alarms on a tail of no weight


def check(evidence: Evidence) -> Iterator[Reason]:
    solution, log_ratios = evidence.solution, evidence.log_ratios
    if solution.chains or not solution.qualities or evidence.target.dim > _MOST_COORDINATES:
        return
    notable = log_ratios.max() - np.median(log_ratios) > np.log(_HARMLESS_WEIGHT)
    if notable and (k := evidence.pareto_k) > _FINITE_VARIANCE_K:
        message = f"The importance weights have a heavy tail (Pareto k {k:.2f}). {REFINE}"
        yield Reason("approximate", (), message, check="heavy weights")
