"""Exact draws: chains whose map and tuning are frozen, and all that they have drawn."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from stanslr.sampling.chains import Chains, Draws
from stanslr.sampling.health import Health
from stanslr.sampling.hmc import Transition

_BLOCK_NUMBERS, _BLOCK = 1_000_000, (4, 128)  # iterations at once; a limit loses only the last


@dataclass(frozen=True)
class FixedTuning:
    step: float
    most_steps: int  # in a trajectory
    most_work: ClassVar[float] = np.inf

    def observe(self, moved: Transition) -> None:
        """Nothing follows from a move, which is what keeps the chains exact."""


class Sampler:
    """To fit in memory it keeps every `stride`-th iteration, but it counts every failure."""

    def __init__(self, chains: Chains, tuning: FixedTuning, room: int) -> None:
        """`room` is the most draws to hold. At least half as many are then kept."""
        self.chains, self.tuning, self.stride = chains, tuning, 1
        self._capacity = 2 * -(-room // (2 * len(chains)))
        self._blocks: list[Draws] = []
        self._health: Health | None = None

    @property
    def iterations(self) -> int:
        return self.stride * sum(map(len, self._blocks))

    @property
    def count(self) -> int:
        """Of the draws that have been made, kept or not."""
        return self.iterations * len(self.chains)

    @property
    def draws(self) -> Draws:
        if len(self._blocks) > 1:
            self._blocks = [Draws.joined(self._blocks)]
        return self._blocks[0]

    @property
    def health(self) -> Health:
        self._health = self._health or Health.of(self.chains.space.target, self.draws)
        return self._health

    def run_until(self, count: float, rng: np.random.Generator) -> None:
        width = len(self.chains) * self.chains.space.target.dim
        block = int(np.clip(_BLOCK_NUMBERS // width, *_BLOCK))
        while self.count < count:
            if (kept := self.iterations // self.stride) == self._capacity:
                self._blocks, self.stride = [_thinned(self.draws, 2)], 2 * self.stride
                continue
            missing = int(np.ceil((count - self.count) / (len(self.chains) * self.stride)))
            rows = min(missing, self._capacity - kept, max(block // self.stride, 1))
            drawn = self.chains.advance(rows * self.stride, self.tuning, rng)
            self._blocks.append(_thinned(drawn, self.stride))
            self._health = None


def _thinned(draws: Draws, every: int) -> Draws:
    """A copy, so that the rest can be freed."""
    failures = draws.failures.reshape(-1, every, draws.failures.shape[1]).mean(axis=1)
    return replace(Draws.joined([draws[every - 1 :: every]]), failures=failures)
