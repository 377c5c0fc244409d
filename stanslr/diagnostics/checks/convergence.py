"""Whether the fit ran for long enough, and whether its chains could go everywhere."""

from collections.abc import Iterator

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence, grade
from stanslr.inference.solution import TOLERABLE_RISK

_RISK = (TOLERABLE_RISK, 0.99)
_DIVERGENT_SHARE = (0.03, 0.2)


def check(evidence: Evidence) -> Iterator[Reason]:
    solution = evidence.solution
    if solution.chains is None:
        if not solution.converged:
            message = f"The optimizer did not converge. Raise max_iterations. Or: {REFINE}"
            yield Reason("approximate", (), message, check="convergence")
        return
    chances = solution.chains.chances
    if verdict := grade(float(chances.sum()), _RISK):
        names = evidence.coordinate_names(np.argsort(-chances, kind="stable")[:3])
        cause = solution.chains.limit
        message = f"The chains reached {cause} before they had pinned down {', '.join(names)}."
        yield Reason(verdict, names, f"{message} {REFINE}", check="convergence")
    if verdict := grade(share := solution.chains.divergent_share, _DIVERGENT_SHARE):
        message = f"{share:.0%} of the chains' steps diverged, so a narrow region may be missed."
        yield Reason(verdict, (), f"{message} {REFINE}", check="convergence")
