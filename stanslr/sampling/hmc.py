"""One trajectory of Hamiltonian Monte Carlo in q's noise, with steps that shorten where needed.

The integrator follows the standard normal exactly, by a rotation, and takes kicks only from the
misfit log p - log q (Shahbaba, Lan, Johnson and Neal, 2014). Where q is exact, one gradient gives
an independent draw. Any fixed map keeps a chain exact; a poor one only slows it.

A step that does not hold the energy is halved until it does, so a chain can enter a neck. The way
back must choose the same halving, or the trajectory is rejected, which keeps it reversible. This is
the rule of WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu, 2025).
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats
from stanslr.sampling.noise_space import Position, Routine

_ENERGY_RANGE = 3.0  # within one step, beyond which it is halved
_MOST_HALVINGS = 5  # where more would be needed, a better map is the cheaper cure
_DIVERGENT_RANGE = 1000.0  # as in Stan; the shortest step may pass a jump in the density


class Transition(NamedTuple):
    position: Position
    acceptance: float  # its probability
    unhalved_share: float  # of the steps that were tried
    has_failed: bool  # no halving was enough, so the chain was turned back where mass may lie


class _Stop(Enum):
    UNSTABLE = auto()
    WALL = auto()  # the density ends abruptly, which no shorter step would mend


class _Phase(NamedTuple):
    position: Position
    velocity: Floats
    energy: float


def transition(
    start: Position, step: float, n_steps: int, most_work: float, rng: np.random.Generator
) -> Routine[Transition]:
    """It is exact only if `most_work` is infinite."""
    velocity = rng.standard_normal(len(start.noise))
    first = phase = _Phase(start, velocity, float(velocity.dot(velocity)) / 2 - start.log_density)
    unhalved = work = 0
    for tried in range(1, n_steps + 1):
        for halvings in range(_MOST_HALVINGS + 1):
            end = yield from _integrate(phase, step, halvings)
            if end is not _Stop.UNSTABLE:
                break
        unhalved += not halvings
        if isinstance(end, _Stop) or (halvings and not (yield from _reverses(end, step, halvings))):
            return Transition(start, 0.0, unhalved / tried, end is _Stop.UNSTABLE)
        phase, work = end, work + 2**halvings
        if work > most_work * n_steps:
            break
    acceptance = math.exp(min(first.energy - phase.energy, 0))
    position = phase.position if rng.random() < acceptance else start
    return Transition(position, acceptance, unhalved / tried, False)


def _reverses(end: _Phase, step: float, halvings: int) -> Routine[bool]:
    """Whether the way back would also find every longer step unstable."""
    back = _Phase(end.position, -end.velocity, end.energy)
    for fewer in reversed(range(halvings)):
        if (yield from _integrate(back, step, fewer)) is not _Stop.UNSTABLE:
            return False
    return True


def _integrate(start: _Phase, step: float, halvings: int) -> Routine[_Phase | _Stop]:
    """One step in 2^halvings equal parts. The test of its energy reads the same backwards."""
    angle = step / 2**halvings
    cosine, sine, half = math.cos(angle), math.sin(angle), angle / 2
    # From the noise, velocity and force, to the first two after half a kick and the rotation.
    drift = np.array([[cosine, sine, sine * half], [-sine, cosine, cosine * half]])
    position, velocity, energy = start
    lowest = highest = energy
    allowed = _DIVERGENT_RANGE if halvings == _MOST_HALVINGS else _ENERGY_RANGE
    for part in range(2**halvings):
        moved = drift.dot((position.noise, velocity, position.force))
        position, velocity = (yield moved[0]), moved[1]
        if position.log_density == -math.inf:
            return _Stop.WALL if part > 1 or halvings == _MOST_HALVINGS else _Stop.UNSTABLE
        velocity += half * position.force
        energy = float(velocity.dot(velocity)) / 2 - position.log_density
        lowest, highest = min(lowest, energy), max(highest, energy)
        if not highest - lowest <= allowed:
            return _Stop.UNSTABLE
    return _Phase(position, velocity, energy)
