"""How far importance weights would move each quantity: an estimate of q's error where q goes."""

from collections.abc import Iterator

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence, grade
from stanslr.diagnostics.movement import movement

_SHIFT = (0.15, 0.4)
_SPREAD = (0.12, 0.3)


def check(evidence: Evidence) -> Iterator[Reason]:
    weights = np.exp(evidence.log_weights)
    # By Cauchy and Schwarz, no mean moves by more sd than the weights' relative sd.
    if evidence.solution.chains is not None or weights.std() < _SPREAD[0] * weights.mean():
        return
    if not len(columns := evidence.judged_columns):
        return
    moved = movement(evidence.own_table[:, columns], evidence.log_weights)
    for errors, limits, what in (
        (moved.shift, _SHIFT, "centre of {} by at least {:.2f} sd"),
        (moved.spread, _SPREAD, "log width of {} by at least {:.2f}"),
    ):
        if verdict := grade(float(np.nan_to_num(errors).max()), limits):
            worst = np.argsort(-errors)[: (errors > limits[0]).sum()]
            names = evidence.column_names(columns[worst])
            change = what.format(", ".join(names), errors[worst[: len(names)]].min())
            message = f"Importance weights would move the {change}. {REFINE}"
            yield Reason(verdict, names, message, check="reweighting")
