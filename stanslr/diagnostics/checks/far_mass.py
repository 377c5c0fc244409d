"""Mass along q's axes, beyond where its draws reach."""

from collections.abc import Iterator

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence
from stanslr.diagnostics.tails import missed_tails

# Standard deviations. A flat direction takes chains on until rounding stops them, unconverged.
_WIDEST, _WIDEST_UNCONVERGED = 1e18, 1e13


def check(evidence: Evidence) -> Iterator[Reason]:
    sample = evidence.sample
    tails = missed_tails(evidence.target, evidence.solution.approximation, sample)
    endless = [tail.coordinate for tail in tails if tail.endless]
    widest = _WIDEST if evidence.solution.converged else _WIDEST_UNCONVERGED
    endless += np.flatnonzero(~(sample.variance < widest**2)).tolist()
    if names := evidence.coordinate_names(endless):
        message = (
            f"The posterior does not fall off along {', '.join(names)}, so it looks improper or "
            "unidentified. Add a proper prior or a constraint there; no sampler can mend this."
        )
        yield Reason("unreliable", names, message, lasting=True, check="far mass")
    elif tails and evidence.solution.chains is None:  # chains follow a tail better than a line does
        names = evidence.coordinate_names(tail.coordinate for tail in tails)
        message = (
            f"The posterior has more mass far out along {', '.join(names)} than the draws show."
        )
        yield Reason("unreliable", names, f"{message} {REFINE}", check="far mass")
