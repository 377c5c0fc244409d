"""A limit on the work of one fit, counted in evaluations so that a seed fixes the result."""

from dataclasses import dataclass

from stanslr.errors import FitError
from stanslr.targets.base import Target


class TooCostlyError(FitError):
    """Going on would cost more than a sampler does."""


@dataclass(frozen=True)
class Budget:
    """The count of a target's evaluations at which to give up."""

    target: Target
    start: int
    size: int

    @classmethod
    def of(cls, target: Target) -> "Budget":
        return cls(target, target.n_evaluations, min(max(10**8 // target.dim, 60_000), 400_000))

    @property
    def share_spent(self) -> float:
        return (self.target.n_evaluations - self.start) / self.size

    def check(self) -> None:
        if self.share_spent > 1:
            raise TooCostlyError(f"the search had not settled after {self.size:,} gradients")
