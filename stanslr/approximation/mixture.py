"""One q for each mode that the search found."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation, State
from stanslr.approximation.mapped import Mapped
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Mixture(Approximation):
    """Σ weight·q."""

    kind: ClassVar[str] = "mapped modes"
    part_type: ClassVar[type[Approximation]] = Mapped

    weights: Floats
    parts: tuple[Approximation, ...]

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        evenly = (np.arange(n) + rng.random()) / n
        counts = np.bincount(np.searchsorted(np.cumsum(self.weights)[:-1], evenly))
        drawn = [part.draw(int(k), rng) for part, k in zip(self.parts, counts, strict=False) if k]
        points, own = (np.concatenate(pieces) for pieces in zip(*drawn, strict=True))
        order = rng.permutation(n)
        return points[order], np.where(np.isnan(own), np.nan, self.log_density(points))[order]

    def log_density(self, points: Floats) -> Floats:
        terms = [np.log(weight) + part.log_density(points) for weight, part in self.components()]
        return np.asarray(np.logaddexp.reduce(terms, axis=0))

    def components(self) -> tuple[tuple[float, Approximation], ...]:
        return tuple(zip(self.weights.tolist(), self.parts, strict=True))

    def state(self) -> State:
        return {"weights": self.weights, "parts": [part.state() for part in self.parts]}

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        parts = tuple(cls.part_type.restore(saved, target) for saved in state["parts"])
        return cls(state["weights"], parts)
