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
        self._held, self._kept = Draws.empty(0, len(chains), chains.space.target.dim), 0
        self._health: Health | None = None

    @property
    def iterations(self) -> int:
        return self.stride * self._kept

    @property
    def count(self) -> int:
        """Of the draws that have been made, kept or not."""
        return self.iterations * len(self.chains)

    @property
    def draws(self) -> Draws:
        return self._held[: self._kept]

    @property
    def health(self) -> Health:
        self._health = self._health or Health.of(self.chains.space.target, self.draws)
        return self._health

    def run_until(self, count: float, rng: np.random.Generator) -> None:
        width = len(self.chains) * self.chains.space.target.dim
        block = int(np.clip(_BLOCK_NUMBERS // width, *_BLOCK))
        while self.count < count:
            if self._kept == self._capacity:
                self._hold(_thinned(self.draws, 2), self._capacity, 2 * self.stride)
                continue
            missing = int(np.ceil((count - self.count) / (len(self.chains) * self.stride)))
            if (end := min(self._kept + missing, self._capacity)) > len(self._held):
                self._hold(self.draws, end, self.stride)
            rows = min(end - self._kept, max(block // self.stride, 1))
            drawn = self.chains.advance(rows * self.stride, self.tuning, rng)
            self._held.put(self._kept, _thinned(drawn, self.stride))
            self._kept, self._health = self._kept + rows, None

    def _hold(self, draws: Draws, rows: int, stride: int) -> None:
        """With room for those to come, since to join them afterwards would double the memory."""
        held = Draws.empty(rows, *draws.points.shape[1:])
        held.put(0, draws)
        self._held, self._kept, self.stride, self._health = held, len(draws), stride, None


def _thinned(draws: Draws, every: int) -> Draws:
    failures = draws.failures.reshape(-1, every, draws.failures.shape[1]).mean(axis=1)
    return replace(draws[every - 1 :: every], failures=failures)
