"""Draws that the program refused, or that fell where the posterior has no mass."""

from collections.abc import Iterator

from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.evidence import REFINE, Evidence, grade
from stanslr.targets.messages import mend

_REJECTED_SHARE = (0.1, 0.6)
_TRUNCATED_SHARE = (0.8, 0.95)
_STRAY_SHARE = (0.02, 0.08)


def check(evidence: Evidence) -> Iterator[Reason]:
    sample, solution = evidence.sample, evidence.solution
    # With no conditional, replacing refused draws just truncates q as the posterior is truncated.
    truncated = solution.structure.form == "all top" or solution.chains is not None
    if verdict := grade(sample.rejected_share, _TRUNCATED_SHARE if truncated else _REJECTED_SHARE):
        reason = evidence.target.last_rejection() or "the log density is not finite"
        message = (
            f"The program rejected {sample.rejected_share:.0%} of the proposed draws ({reason}); "
            f"they were replaced. {mend(evidence.target.last_rejection())}"
        )
        yield Reason(verdict, (), message, check="rejections")
    if solution.chains is None and (verdict := grade(sample.stray_share, _STRAY_SHARE)):
        message = (
            f"{sample.stray_share:.0%} of the proposed draws of {', '.join(evidence.block_names)} "
            "fell where the posterior has no mass; they were replaced, which may cut a tail short."
        )
        yield Reason(verdict, evidence.block_names, f"{message} {REFINE}", check="rejections")
