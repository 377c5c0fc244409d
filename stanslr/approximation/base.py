"""What every fitted q can do."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.targets.base import Target

# Nested dicts and lists whose leaves are NumPy arrays or JSON values. Saved fits hold it.
State: TypeAlias = dict[str, Any]


class Approximation(ABC):
    """A normalised distribution over a target's unconstrained coordinates."""

    kind: ClassVar[str]

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points, one a row, and log q at each. A draw that failed has log q = NaN."""

    @abstractmethod
    def log_density(self, points: Floats) -> Floats:
        """Log q at each row."""

    def components(self) -> tuple[tuple[float, "Approximation"], ...]:
        """The weight and q of each mode."""
        return ((1.0, self),)

    @abstractmethod
    def state(self) -> State:
        """Everything that `restore` needs."""

    @classmethod
    @abstractmethod
    def restore(cls, state: State, target: Target) -> Self:
        """The same q again, for the same program and data."""
