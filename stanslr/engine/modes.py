"""Whether two fitted modes are one, and how much each weighs."""

from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.engine.state import State
from stanslr.search.climb import VALLEY
from stanslr.targets.base import Target

_REACH = 3.3  # of q's noise, within which its draws would have met a point
_NEIGHBOURS = 8  # draws
_LEAST_DUE = 0.5  # of a mode's share by rough weights
_HIGHER = 3.0  # nats of log p - log q above its usual level, which mark a spike that q lacks


def centre_of(state: State) -> Floats:
    return np.asarray(state.transport.push(np.zeros_like(state.transport.width))[0][0])


def covers(target: Target, state: State, point: Floats) -> bool:
    """Whether the draws that stand for this mode go as far as the point."""
    if state.history is not None and len(state.history) > 8:
        draws = np.concatenate(state.history.draws(100).points)
        is_within = ((draws.min(axis=0) < point) & (point < draws.max(axis=0))).all()
        return bool(is_within) and _adjoins(target, draws, point)
    if not np.abs(state.transport.invert(point[None])[0]).max() < _REACH:
        return False
    if state.weighted is None or state.weighted.misfit > limits.MISFIT[0]:
        return True
    ratio = target.log_density(point[None]) - Mapped(state.transport).log_density(point[None])
    return bool(ratio[0] < state.weighted.elbo + _HIGHER)


def _adjoins(target: Target, draws: Floats, point: Floats) -> bool:
    """Whether no valley parts it from the nearest draws. Curved modes overlap in every range."""
    distances = np.square((draws - point) / draws.std(axis=0)).sum(axis=1)
    for draw in draws[np.argsort(distances)[:_NEIGHBOURS]]:
        path = target.log_density(np.linspace(point, draw, 5))
        if path[1:-1].min() > min(path[0], path[-1]) - VALLEY - np.sqrt(len(point)):
            return True
    return False


def merge_into(
    target: Target, state: State, states: Sequence[State], weights: Floats
) -> tuple[list[State], Floats]:
    """Without the modes that this one's chains have shown to be part of it, and with their mass."""
    own, weights = states.index(state), weights.copy()
    merged = [
        index != own and _includes(target, state, other, weights[index] / weights[own])
        for index, other in enumerate(states)
    ]
    weights[own] += weights[merged].sum()
    kept = [index for index in np.argsort(-weights, kind="stable") if not merged[index]]
    return [states[index] for index in kept], weights[kept]


def _includes(target: Target, state: State, other: State, odds: float) -> bool:
    """Whether its chains give the other mode about its due. A rare visit is not enough."""
    if not state.history or not covers(target, state, centre_of(other)):
        return False
    points = np.concatenate(state.history.draws(100).points)
    own, others = (Mapped(s.transport).log_density(points) for s in (state, other))
    # Refits draw q over whatever the chains visit, so the other's reach counts as well.
    is_within = np.abs(other.transport.invert(points)[0]).max(axis=0) < _REACH
    return bool(np.mean(is_within | (others > own)) > _LEAST_DUE * odds / (1 + odds))


def weigh(target: Target, states: Sequence[State]) -> tuple[list[State], Floats]:
    """The distinct modes that matter, heaviest first, and their shares by importance sampling."""
    distinct: list[State] = []
    for state in sorted(states, key=_log_mass, reverse=True):
        if not any(
            covers(target, kept, centre_of(state)) or covers(target, state, centre_of(kept))
            for kept in distinct
        ):
            distinct.append(state)
    log_masses = np.array([_log_mass(state) for state in distinct])
    shares = np.nan_to_num(np.exp(log_masses - np.logaddexp.reduce(log_masses)))
    # A rough q understates its mode's mass.
    doubt = np.exp([min(s.weighted.misfit, 4.0) / 2 if s.weighted else 0.0 for s in distinct])
    count = max(int(((shares * doubt)[::-1].cumsum() > limits.MINOR_MODES).sum()), 1)
    kept = shares[:count] + 1e-300
    return distinct[:count], kept / kept.sum()


def range_over(states: Sequence[State], points: Sequence[Floats] = ()) -> Floats:
    """Of each coordinate over the modes and these points, in conditional standard deviations."""
    centres = np.array([*map(centre_of, states), *points])
    return np.asarray(np.ptp(centres, axis=0) / states[0].scale)


def _log_mass(state: State) -> float:
    return state.weighted.log_evidence if state.weighted else -np.inf
