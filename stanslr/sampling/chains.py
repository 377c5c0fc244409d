"""A batch of chains that step together, in the noise coordinates of a map."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from stanslr._arrays import Floats, column_sums
from stanslr.levels.transport import Transport
from stanslr.sampling.hmc import Position, adapted_step, step_count, transition
from stanslr.sampling.wide import WideStudent
from stanslr.targets.base import Target

_ACCEPTANCE = 0.83
_GLOBAL_WIDTH = 1.25  # a map's tails are too light at first, and the chains must get beyond them
_PATIENCE = 2  # rejections in a row; a stuck chain's copies would spoil a regression
_JUMP_EVERY, _CANDIDATES = 4, 8  # about the cost of the trajectories between


@dataclass(frozen=True)
class Draws:
    """Every array is indexed by iteration, then chain."""

    points: Floats
    log_p: Floats
    gradients: Floats
    divergent: Floats  # averages to the share of the short-stepped trajectories that diverged

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, iterations: slice) -> "Draws":
        return Draws(*(getattr(self, field.name)[iterations] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.log_p)


def by_chain(values: Floats) -> Floats:
    """One draw a row, with each chain's draws together."""
    return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])


def chain_count(dim: int) -> int:
    """Each chain must warm up, but in a small model many cost little more than one."""
    return 16 if dim < 500 else 8


def draws_that_fit(dim: int) -> int:
    """How many to hold at once: a regression's time and memory grow with draws times `dim`."""
    return int(np.clip(3e6 / dim, np.clip(3e7 / dim, 64, 1000), 4000))


class Chains:
    """Exact for any map, so the map may be changed between runs."""

    position: Position
    transport: Transport
    most_steps = 12  # in a trajectory; the loop raises it once a better map is no cure
    wide: WideStudent | None = None  # proposes jumps, to where the map is too poor to lead

    def __init__(self, target: Target, transport: Transport, starts: Draws, step: float) -> None:
        self._target, self.step, self.acceptance = target, step, _ACCEPTANCE
        self._rejections, self._iterations = np.zeros(starts.log_p.size, int), 0
        self._place(transport, starts.points[0], starts.log_p[0], starts.gradients[0])

    @property
    def count(self) -> int:
        return len(self.position.log_p)

    @property
    def cost(self) -> int:
        """Of one iteration, in gradients, roughly."""
        jumps = (_CANDIDATES + 1) // _JUMP_EVERY * bool(self.wide)
        return self.count * (step_count(self.step, self.most_steps) + jumps)

    def use(self, transport: Transport) -> None:
        self._place(transport, self.position.points, self.position.log_p, self.position.gradients)

    def at(self, noise: Floats) -> Position:
        widened = noise.copy()
        widened[self._globals] *= _GLOBAL_WIDTH
        points, log_det, tape = self._batched.push(widened)
        log_p, gradients = self._target.evaluate(points)
        force = self._batched.pull_back(tape, gradients)
        return self._position(noise, log_det, force, points, log_p, gradients)

    def advance(self, rng: np.random.Generator, rate: float, *, warming: bool) -> Draws:
        """One iteration, with the step adapted at this rate. Exact unless `warming`."""
        self._iterations += 1
        if self.wide and not self._iterations % _JUMP_EVERY:
            self._jump(self.wide, rng)
        caution = 0.3 ** np.clip(self._rejections - _PATIENCE, 0, 4 * warming)
        moved = transition(self, self.position, self.step, self.most_steps, caution, rng)
        self._rejections = (self._rejections + 1) * ~moved.accepted
        self.position = at = moved.position
        self.step = adapted_step(self.step, moved.acceptance.mean() - self.acceptance, rate)
        return Draws(at.points[None], at.log_p[None], at.gradients[None], moved.divergent[None])

    def _jump(self, wide: WideStudent, rng: np.random.Generator) -> None:
        """Each chain chooses by weight among its own point and fresh ones, which is exact."""
        fresh = wide.draw(_CANDIDATES * self.count, rng)
        points = np.vstack([self.position.points, fresh])
        log_p = np.append(self.position.log_p, self._target.log_density(fresh))
        keys = log_p - wide.log_density(points) + rng.gumbel(size=len(points))
        chosen = keys.reshape(-1, self.count).argmax(axis=0)
        points = points[chosen * self.count + np.arange(self.count)]
        moved = self._position_of(points, *self._target.evaluate(points))
        self.position = self.position.updated(moved, (chosen > 0) & np.isfinite(moved.log_ratio))

    def _place(
        self, transport: Transport, points: Floats, log_p: Floats, gradients: Floats
    ) -> None:
        self.transport, self._batched = transport, transport.for_batches_of(len(points))
        self._globals = slice(transport.n_leading)
        self.position = self._position_of(points, log_p, gradients)

    def _position_of(self, points: Floats, log_p: Floats, gradients: Floats) -> Position:
        noise, log_det, tape = self.transport.invert(points)
        noise[self._globals] /= _GLOBAL_WIDTH
        force = self.transport.pull_back(tape, gradients)
        noise, force = (part.astype(self._batched.width.dtype) for part in (noise, force))
        return self._position(noise, log_det, force, points, log_p, gradients)

    def _position(
        self,
        noise: Floats,
        log_det: Floats,
        force: Floats,
        points: Floats,
        log_p: Floats,
        gradients: Floats,
    ) -> Position:
        force[self._globals] *= _GLOBAL_WIDTH
        force += noise
        log_ratio = log_p + log_det + 0.5 * column_sums(np.square(noise))
        return Position(noise, log_ratio, force, points, log_p, gradients)
