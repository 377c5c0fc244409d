"""Markov chains in a map's noise, and the draws that they make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.transport import Transport, working_type
from stanslr.sampling.hmc import Transition, transition
from stanslr.sampling.jumps import Jumps, WideStudent
from stanslr.sampling.noise_space import NoiseSpace, Position, Routine
from stanslr.targets.base import Target

QUARTER_TURN = math.pi / 2  # the time after which a normal has forgotten its start
_WIDENING = 1.25  # a map's tails are often too light, and the chains must get beyond them
_JITTER = 0.2  # of a step, so that no trajectory returns to its start every time
_JUMP_EVERY = 4  # iterations; a jump then costs about as much as the trajectories between


@dataclass(frozen=True)
class Draws:
    """Every array is indexed by iteration, then chain."""

    points: Floats
    log_p: Floats
    gradients: Floats
    failures: Floats  # the share of the trajectories that failed, since the chain's last draw

    @classmethod
    def empty(cls, *shape: int) -> "Draws":
        gradients = np.empty(shape, working_type(shape[2]))
        return cls(np.empty(shape), np.empty(shape[:2]), gradients, np.empty(shape[:2]))

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, iterations: slice) -> "Draws":
        return Draws(*(getattr(self, field.name)[iterations] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.log_p)

    @property
    def pooled_points(self) -> Floats:
        """One a row, with the chains interleaved, which needs no copy."""
        return self.points.reshape(-1, self.points.shape[2])

    def put(self, first: int, draws: "Draws") -> None:
        for field in fields(self):
            getattr(self, field.name)[first : first + len(draws)] = getattr(draws, field.name)

    def thinned(self, most: float) -> "Draws":
        """Evenly spaced iterations that end with the last, and hold about so many draws."""
        every = max(math.ceil(self.log_p.size / most), 1)
        return self[(len(self) - 1) % every :: every]


class Starts(NamedTuple):
    """One chain a row."""

    points: Floats
    log_p: Floats
    gradients: Floats

    @classmethod
    def at(cls, positions: Sequence[Position]) -> "Starts":
        places = ((at.point, at.log_p, at.gradient) for at in positions)
        return cls(*map(np.array, zip(*places, strict=True)))

    def with_some_at(self, others: "Starts") -> "Starts":
        """A quarter of the chains at most, so that the rest show whether those belong there."""
        count = min(2 * len(others.log_p), len(self.log_p) // 4)
        rows, parts = np.arange(count) % len(others.log_p), zip(others, self, strict=True)
        return Starts(*(np.concatenate([new[rows], old[count:]]) for new, old in parts))


class Tuning(Protocol):
    """What a chain asks of whoever sets its steps, and tells it in return."""

    @property
    def step(self) -> float: ...

    @property
    def most_steps(self) -> int: ...

    @property
    def most_work(self) -> float:
        """A trajectory is cut short once halving has made it so many times as dear."""

    def observe(self, moved: Transition) -> None: ...


def by_chain(values: Floats) -> Floats:
    """One draw a row, with each chain's draws together."""
    return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])


def draws_that_fit(dim: int) -> int:
    """How many to hold at once: a regression's time and memory grow with draws times `dim`."""
    return int(np.clip(3e6 / dim, np.clip(3e7 / dim, 64, 1000), 4000))


class Chains:
    """They keep one map for life. `wide` proposes jumps, to where the map is too poor to lead."""

    def __init__(
        self, target: Target, transport: Transport, starts: Starts, wide: WideStudent | None = None
    ) -> None:
        self.space, self._wide = NoiseSpace(target, transport, _WIDENING), wide
        self._positions, self._iterations = self.space.positions_of(*starts), 0

    def __len__(self) -> int:
        return len(self._positions)

    @property
    def places(self) -> Starts:
        return Starts.at(self._positions)

    def advance(self, iterations: int, tuning: Tuning, rng: np.random.Generator) -> Draws:
        """Every chain makes as many, since to stop by cost would favour the cheap regions."""
        draws = Draws.empty(iterations, len(self), self.space.target.dim)
        numbers = range(self._iterations, self._iterations + iterations)
        n_jumps = len(self) * sum(not number % _JUMP_EVERY for number in numbers)
        jumps = Jumps(self.space, self._wide, n_jumps, rng) if self._wide and n_jumps else None

        def chain(index: int) -> Routine[Position]:
            at = self._positions[index]
            for row, number in enumerate(numbers):
                if jumps and not number % _JUMP_EVERY:
                    at = yield from jumps.jump(at)
                n_steps = min(math.ceil(QUARTER_TURN / tuning.step - 1e-9), tuning.most_steps)
                step = min(tuning.step, QUARTER_TURN / n_steps) * (
                    1 + _JITTER * (2 * rng.random() - 1)
                )
                trajectory = transition(at, step, n_steps, tuning.most_work, rng)
                tuning.observe(moved := (yield from trajectory))
                at, place = moved.position, (row, index)
                draws.points[place], draws.gradients[place] = at.point, at.gradient
                draws.log_p[place], draws.failures[place] = at.log_p, moved.has_failed
            return at

        self._positions = self.space.run([chain(index) for index in range(len(self))])
        self._iterations += iterations
        return draws
