"""Hamiltonian Monte Carlo in q's noise coordinates, where the posterior is nearly N(0, I).

The integrator follows the standard normal exactly, by a rotation, and takes kicks only from the
misfit log p - log q (Shahbaba, Lan, Johnson and Neal, 2014). Where q is exact, one gradient gives
an independent draw. Any fixed map keeps the chains exact; a poor one only slows them.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stanslr._arrays import Bools, Floats, column_sums

_QUARTER_TURN = math.pi / 2  # the time after which a normal has forgotten its start
_SHORT_SHARE = 0.2
_JITTER = ([0, 0.1, _SHORT_SHARE, 1], [0.05, 0.5, 0.85, 1.2])  # quantiles of the factor on the step
_DIVERGENT_ENERGY = 1000.0  # as in Stan


@dataclass(frozen=True)
class Position:
    """Chains, one a column of the noise and one a row of the program's arrays."""

    noise: Floats
    log_ratio: Floats  # log p - log q
    force: Floats  # its gradient in the noise
    points: Floats
    log_p: Floats
    gradients: Floats

    def updated(self, other: "Position", chosen: Bools) -> "Position":
        return Position(
            np.where(chosen, other.noise, self.noise),
            np.where(chosen, other.log_ratio, self.log_ratio),
            np.where(chosen, other.force, self.force),
            np.where(chosen[:, None], other.points, self.points),
            np.where(chosen, other.log_p, self.log_p),
            np.where(chosen[:, None], other.gradients, self.gradients),
        )


class Misfit(Protocol):
    """The posterior as seen from q's noise."""

    def at(self, noise: Floats) -> Position: ...


@dataclass(frozen=True)
class Transition:
    position: Position
    accepted: Bools
    acceptance: Floats  # each chain's probability
    divergent: Floats  # averages to the share of the short-stepped trajectories that diverged


def transition(
    misfit: Misfit,
    start: Position,
    step: float,
    most_steps: int,
    caution: Floats,
    rng: np.random.Generator,
) -> Transition:
    """One trajectory of each chain. Steps differ by chain, so that some can enter a neck."""
    count = start.noise.shape[1]
    length = step_count(step, most_steps)
    angle = (
        min(step, _QUARTER_TURN / length) * caution * np.interp(rank := rng.random(count), *_JITTER)
    )
    kind, shape = start.noise.dtype, start.noise.shape
    # Whole arrays, since NumPy is slow to broadcast along a short axis.
    cosine, sine, half = (
        np.tile(row.astype(kind), (shape[0], 1))
        for row in (np.cos(angle), np.sin(angle), angle / 2)
    )
    velocity: Floats = rng.standard_normal(shape, kind)
    # The rotation conserves the normal's energy, so only the kicks need counting.
    position, work = start, np.zeros(shape, kind)
    for index in range(length + 1):
        kick = position.force * half
        if 0 < index < length:
            kick += kick
        kicked = velocity + kick
        velocity += kicked
        work += kick * velocity
        if index < length:
            noise = position.noise
            noise, velocity = cosine * noise + sine * kicked, cosine * kicked - sine * noise
            position = misfit.at(noise)
    energy = start.log_ratio + column_sums(work) / 2
    energy = np.nan_to_num(energy - position.log_ratio, nan=np.inf)
    acceptance = np.exp(-np.maximum(energy, 0))
    accepted = rng.random(count) < acceptance
    # Where only long steps diverge, the short ones still take the chain there.
    divergent = (energy > _DIVERGENT_ENERGY) * (rank < _SHORT_SHARE) / _SHORT_SHARE
    return Transition(start.updated(position, accepted), accepted, acceptance, divergent)


def step_count(step: float, most: int) -> int:
    return min(math.ceil(_QUARTER_TURN / step - 1e-9), most)


def adapted_step(step: float, excess_acceptance: float, rate: float) -> float:
    """Acceptance has less room above its aim than below, so an excess counts double."""
    change = rate * excess_acceptance * (2 if excess_acceptance > 0 else 1)
    return min(step * math.exp(change), _QUARTER_TURN)
