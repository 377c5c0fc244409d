"""The accuracy rule: the comparison of `Fit.validate`, against a reference's five quantiles."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stanslr.diagnostics.comparison import MAX_SHIFT, MAX_SPREAD, shift_and_spread

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
NUTS_GRADE, SHORT, MISLEADING, FAILED = "NUTS-grade", "short", "misleading", "failed"

# The comparison takes draws. Twenty rows that repeat the quantiles this often have the same
# quantiles, and the middle of each run of ties lies at its level.
_REPEATS = (2, 6, 4, 6, 2)


class Score(NamedTuple):
    """The largest errors over the parameters, and the one that is furthest over its limit."""

    grade: str
    shift: float
    spread: float
    worst: str


def score(draws: np.ndarray, columns: Sequence[str], reference: Mapping[str, Any]) -> Score:
    place = {dotted(name): index for index, name in enumerate(columns)}
    values = draws[:, [place[name] for name in reference["names"]]]
    if not np.isfinite(values).all():
        return Score(MISLEADING, np.inf, np.inf, "non-finite draws")
    table = np.repeat(reference["quantiles"], _REPEATS, axis=0)
    shift, spread = np.abs(shift_and_spread(values, table))
    errors = relative_error(shift, spread)
    grade = NUTS_GRADE if errors.max() <= 1 else SHORT if errors.max() <= 2 else MISLEADING
    worst = reference["names"][errors.argmax()]
    return Score(grade, float(shift.max()), float(spread.max()), worst)


def relative_error(shift: Any, spread: Any) -> Any:
    """The larger error, as a multiple of its limit."""
    return np.maximum(shift / MAX_SHIFT, spread / MAX_SPREAD)


def dotted(name: str) -> str:
    """`theta[1,2]` as references spell it: `theta.1.2`."""
    return re.sub(r"[\[,]", ".", name).rstrip("]")
