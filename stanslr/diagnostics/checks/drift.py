"""How far Markov chains end from q's draws. Exact steps leave a right q where it is."""

from collections.abc import Iterator

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence
from stanslr.diagnostics.comparison import (
    MAX_SHIFT,
    MAX_SPREAD,
    noise_allowances,
    shift_and_spread,
)
from stanslr.sampling.mixing import measure_mixing

_MARGIN = 0.85  # of the accuracy rule, since the chains have an error of their own
_STRATIFIED_ESS = 2000  # of q's thousand draws
_FALSE_ALARM_RATE = 0.05
_MOST_DRAWS = 1500
_MOST_SUSPECTS = 100


def check(evidence: Evidence) -> Iterator[Reason]:
    if (chains := evidence.solution.chains) is None or not len(evidence.judged_columns):
        return
    points = chains.points[:: -(-chains.points[:, :, 0].size // _MOST_DRAWS)]
    flat, columns = points.reshape(-1, points.shape[2]), evidence.judged_columns
    values = evidence.target.constrain(flat, int(evidence.rng.integers(2**31)), evidence.keep)
    theirs = evidence.table(values, flat[:, evidence.sample.watched])[:, columns]
    errors = np.abs(shift_and_spread(evidence.own_table[:, columns], theirs))
    limits = np.array([[MAX_SHIFT], [MAX_SPREAD]])
    severity = np.where(np.isfinite(theirs).all(axis=0), (errors / limits).max(axis=0), 0)
    suspects = np.argsort(-severity)[: min((severity > _MARGIN).sum(), _MOST_SUSPECTS)]
    if not len(suspects) or len(points) < 8:
        return
    ess = measure_mixing(theirs[:, suspects].reshape(*points.shape[:2], -1).swapaxes(0, 1)).ess
    rivals = np.append(evidence.quantities.rivals, [len(columns)] * len(evidence.sample.watched))
    # Chains too slow to tell are no excuse for an error that would mislead.
    noise = noise_allowances(_STRATIFIED_ESS, ess, rivals[columns[suspects]], _FALSE_ALARM_RATE)
    noise = noise.clip(max=2 * limits)
    errors = errors[:, suspects]
    if (off := (errors > np.maximum(_MARGIN * limits, noise)).any(axis=0)).any():
        names = evidence.column_names(columns[suspects[off]])
        shift, spread = errors[:, off].max(axis=1)
        message = (
            f"Markov chains drift from the draws of {', '.join(names)}, by up to {shift:.2f} sd "
            f"in centre and {spread:.2f} in log width. {REFINE}"
        )
        severe = severity[suspects[off]].max() > 2
        yield Reason("unreliable" if severe else "approximate", names, message, check="drift")
