"""The verdict on a fit, and the figures beside it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal["good", "approximate", "unreliable"]


@dataclass(frozen=True)
class Reason:
    """One cause for doubt: what was seen, in which parameters, and what to do next."""

    verdict: Verdict
    parameters: tuple[str, ...]
    message: str
    lasting: bool = False  # sampling from where q lies would not mend it
    check: str | None = None  # the one that raised it; older saved fits do not say

    def __str__(self) -> str:
        return self.message


def gravest_first(reasons: Iterable[Reason]) -> tuple[Reason, ...]:
    """An improper posterior leads, since it causes the rest: its ridge even looks like peaks."""

    def rank(reason: Reason) -> tuple[bool, ...]:
        return reason.check != "far mass", not reason.lasting, reason.verdict != "unreliable"

    return tuple(sorted(reasons, key=rank))


@dataclass(frozen=True)
class Assessment:
    """R², the weights' tail index, the evidence bound, and every reason for doubt."""

    r_squared: float
    pareto_k: float
    elbo: float
    reasons: tuple[Reason, ...] = ()

    @property
    def verdict(self) -> Verdict:
        given = {reason.verdict for reason in self.reasons}
        if "unreliable" in given:
            return "unreliable"
        return "approximate" if "approximate" in given else "good"
