"""Corrected draws, whichever way they were made."""

from dataclasses import dataclass

from stanslr._arrays import Floats
from stanslr.diagnostics.assessment import Reason


@dataclass(frozen=True)
class Resampled:
    """Draws in random order."""

    values: Floats  # the fit's columns
    points: Floats  # unconstrained; NaN in a row whose values have rounded onto a bound
    log_p: Floats
    log_q: Floats
    detail: str
    reasons: tuple[Reason, ...] = ()
    n_gradients: int = 0  # those that did not pass through the target
