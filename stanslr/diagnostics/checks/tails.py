"""Mass in a tail that the draws lack: a neck, a plateau or a far ridge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stanslr._arrays import Floats
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.accuracy import REFINE
from stanslr.targets.base import Target


class MissedTail(NamedTuple):
    coordinate: int
    side: int
    share: float  # of the posterior, roughly
    place: Floats  # a typical point there


def check_chains_tails(target: Target, missed: Sequence[MissedTail]) -> Iterator[Reason]:
    heavy = [tail for tail in missed if tail.share > limits.TAIL_SHARE_FOR_CHAINS[1]]
    advice = "The chains do not stay there. Try a non-centred form, or a tighter prior."
    return check_tails(target, heavy, advice)


def check_tails(
    target: Target, missed: Sequence[MissedTail], advice: str = REFINE
) -> Iterator[Reason]:
    """`missed` begins with the heaviest."""
    if missed:
        coordinates = list(dict.fromkeys(tail.coordinate for tail in missed))[: limits.MOST_NAMED]
        names, share = tuple(map(target.coordinate_name, coordinates)), missed[0].share
        message = (
            f"Roughly {share:.0%} of the posterior lies beyond the draws, in a tail of "
            f"{', '.join(names)}. {advice}"
        )
        verdict = limits.grade(share, limits.TAIL_SHARE) or "approximate"
        yield Reason(verdict, names, message, check="near mass")
