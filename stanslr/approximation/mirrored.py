"""A q together with its mirror images, for a density that some changes of sign leave as it was."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar, Self

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.approximation.base import Approximation, State
from stanslr.approximation.mapped import Mapped
from stanslr.approximation.mixture import Mixture
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Mirrored(Approximation):
    """Every combination of the mirrors is equally likely."""

    kind: ClassVar[str] = "mirrored"

    original: Approximation  # a map, or a mixture of maps
    mirrors: Bools  # one a row: the coordinates whose signs change together

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        points, own = self.original.draw(n, rng)
        return self.scattered(points, rng), np.where(
            np.isnan(own), np.nan, self.log_density(points)
        )

    def scattered(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Each point at one of its images, with as many at each as may be."""
        signs = self._signs
        turns = (rng.permutation(len(points)) + rng.integers(len(signs))) % len(signs)
        return np.asarray(points * signs[rng.permutation(len(signs))[turns]])

    def log_density(self, points: Floats) -> Floats:
        terms = [self.original.log_density(points * signs) for signs in self._signs]
        return np.asarray(np.logaddexp.reduce(terms, axis=0) - np.log(len(terms)))

    @property
    def _signs(self) -> Floats:
        choices = np.array(list(product((0, 1), repeat=len(self.mirrors))))
        return np.asarray((-1.0) ** (choices @ self.mirrors))

    def state(self) -> State:
        original = {"kind": self.original.kind, "state": self.original.state()}
        return {"original": original, "mirrors": self.mirrors.astype(np.int8)}

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        kind = Mapped if state["original"]["kind"] == Mapped.kind else Mixture
        return cls(kind.restore(state["original"]["state"], target), state["mirrors"] != 0)
