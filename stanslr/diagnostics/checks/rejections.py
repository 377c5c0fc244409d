"""Draws that the program refused, or that fell where the posterior has no mass."""

from collections.abc import Iterator

from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.accuracy import REFINE
from stanslr.sampling.weighted import Weighted
from stanslr.targets.base import Target
from stanslr.targets.messages import mend


def check_rejections(target: Target, weighted: Weighted) -> Iterator[Reason]:
    if verdict := limits.grade(weighted.rejected_share, limits.REJECTED_SHARE):
        reason = target.last_rejection() or "the log density is not finite"
        message = (
            f"The program rejected {weighted.rejected_share:.0%} of the proposed draws ({reason}); "
            f"they were replaced. {mend(target.last_rejection())}"
        )
        yield Reason(verdict, (), message, check="rejections")


def check_strays(weighted: Weighted) -> Iterator[Reason]:
    if verdict := limits.grade(weighted.stray_share, limits.STRAY_SHARE):
        message = (
            f"{weighted.stray_share:.0%} of the proposed draws fell where the posterior has no "
            f"mass; they were replaced, which may cut a tail short. {REFINE}"
        )
        yield Reason(verdict, (), message, check="rejections")
