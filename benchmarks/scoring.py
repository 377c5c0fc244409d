"""The accuracy rule: the comparison of `Fit.validate`, against a reference's quantiles.

The grade comes from five of them. Where a reference has `tails`, those are judged beside it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stanslr.diagnostics.comparison import (
    MAX_SHIFT,
    MAX_SPREAD,
    shift_and_spread,
    tail_errors,
)

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
TAILS = (0.025, 0.975)
NUTS_GRADE, SHORT, MISLEADING, FAILED = "NUTS-grade", "short", "misleading", "failed"

# The comparison takes draws. Twenty rows that repeat the quantiles this often have the same
# quantiles, and the middle of each run of ties lies at its level.
_REPEATS = (2, 6, 4, 6, 2)
_TAIL_REPEATS = (2, 36, 2)  # likewise for the two tails, with the median between them
_LEAST_CHAIN_ESS = 400  # of healthy chains


class Score(NamedTuple):
    """The largest errors over the parameters, and the one that is furthest over its limit."""

    grade: str
    shift: float
    spread: float
    worst: str
    tail: float | None = None  # the worst end of a 95% interval, as a multiple of its limit


def score(
    draws: np.ndarray,
    columns: Sequence[str],
    reference: Mapping[str, Any],
    independent: bool = True,
) -> Score:
    """Draws that are not `independent` get a larger allowance for noise in their tails."""
    place = {dotted(name): index for index, name in enumerate(columns)}
    values = draws[:, [place[name] for name in reference["names"]]]
    if not np.isfinite(values).all():
        return Score(MISLEADING, np.inf, np.inf, "non-finite draws")
    table = np.repeat(reference["quantiles"], _REPEATS, axis=0)
    shift, spread = np.abs(shift_and_spread(values, table))
    errors = relative_error(shift, spread)
    grade = NUTS_GRADE if errors.max() <= 1 else SHORT if errors.max() <= 2 else MISLEADING
    worst = reference["names"][errors.argmax()]
    ess = len(values) if independent else min(len(values), _LEAST_CHAIN_ESS)
    tail = _worst_tail(values, ess, reference) if "tails" in reference else None
    return Score(grade, float(shift.max()), float(spread.max()), worst, tail)


def _worst_tail(values: np.ndarray, ess: float, reference: Mapping[str, Any]) -> float:
    low, high = reference["tails"]
    table = np.repeat([low, reference["quantiles"][2], high], _TAIL_REPEATS, axis=0)
    tails = tail_errors(values, ess, table, reference.get("checks", {}).get("least_ess", np.inf))
    return float((np.abs(tails.error) / tails.limit).max())


def relative_error(shift: Any, spread: Any) -> Any:
    """The larger error, as a multiple of its limit."""
    return np.maximum(shift / MAX_SHIFT, spread / MAX_SPREAD)


def dotted(name: str) -> str:
    """`theta[1,2]` as references spell it: `theta.1.2`."""
    return re.sub(r"[\[,]", ".", name).rstrip("]")
