"""The contract between a family's regression and the optimizers that drive it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeVar

from stanslr._arrays import Floats
from stanslr._solution import Step

Statistics = TypeVar("Statistics")


class Regression(Protocol[Statistics]):
    """The fixed point η = C⁻¹g of one approximation, with η as one flat vector."""

    n_min: int  # the fewest draws that make every C invertible

    def estimate(self, eta: Floats, seed: int, n_draws: int) -> Statistics:
        """C and g from the same draws of q; smooth in η for a fixed seed."""

    def blend(self, old: Statistics, new: Statistics, weight: float) -> Statistics:
        """(1 - weight)·old + weight·new."""

    def solve(self, statistics: Statistics, eta: Floats) -> Floats:
        """C⁻¹g. `eta` is the current value, for shrinkage and linearisation."""

    def inner(self, statistics: Statistics, a: Floats, b: Floats) -> float:
        """a'b / K with standardised sufficient statistics, so free of units."""

    def is_proper(self, eta: Floats) -> bool:
        """Whether η defines a distribution."""

    def residual_variance(self, statistics: Statistics) -> float:
        """Var[log p - log q] over these draws, for the trace."""


@dataclass(frozen=True)
class Optimum:
    """Where an optimizer stopped."""

    eta: Floats
    converged: bool
    trace: tuple[Step, ...]


Observer: TypeAlias = Callable[[Step], None]
