"""The q of a program that has no parameters."""

from typing import ClassVar, Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation, State
from stanslr.targets.base import Target


class Empty(Approximation):
    kind: ClassVar[str] = "empty"

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return np.empty((n, 0)), np.zeros(n)

    def log_density(self, points: Floats) -> Floats:
        return np.zeros(len(points))

    def state(self) -> State:
        return {}

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        return cls()
