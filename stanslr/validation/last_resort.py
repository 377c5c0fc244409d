"""Stan's NUTS, for when chains in q's coordinates fail: ever longer and more careful.

Each round adapts only its step size. Its metric comes from all the chains of the round before,
which is less noisy than Stan's own estimate and, unlike it, does not depend on the units.
"""

import math
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.errors import FitError
from stanslr.sampling.health import REFINED, Fault, find_faults
from stanslr.sampling.mixing import Mixing, measure_mixing
from stanslr.targets.embedded import NutsRun, sample_nuts
from stanslr.targets.stan import StanTarget
from stanslr.validation.chains import moving_columns
from stanslr.validation.warm_start import correlation, with_scales

CHAINS = 4
_MARGIN = 1.4  # on the effective size aimed at, since a round that falls short is wasted
_WARMUP = 120  # from 150 on, Stan would replace the metric
_DELTAS = (0.8, 0.95, 0.99)
_PILOT_LENGTH, _PILOT_DEPTH, _DEPTH = 250, 8, 10
_MOST_DENSE = 100  # beyond this a dense metric costs more than most gradients
_MOST_ROUNDS, _MOST_GROWTH = 6, 8
_MOST_NUMBERS = 20_000_000  # held from one round, unless the draws asked for need more
_SEPARATE_MODES_R_HAT = 1.5


@dataclass(frozen=True)
class Budget:
    """Counted, not timed, so that a seed gives the same draws on any machine."""

    iterations: float = 15_000  # a chain
    gradients: float = 6_000_000


@dataclass(frozen=True)
class Round:
    """One run, and how healthy it was."""

    run: NutsRun
    points: Floats  # by chain, iteration and unconstrained coordinate
    length: int
    delta: float
    mixing: Mixing
    names: tuple[str, ...]  # of the columns in `mixing`

    @property
    def divergent_share(self) -> float:
        return float(self.run.divergences.sum() / (CHAINS * self.length))

    @property
    def faults(self) -> list[Fault]:
        return find_faults(self.names, self.mixing, self.divergent_share, REFINED)


def escalate(
    target: StanTarget, q: Approximation, n: int, budget: Budget, rng: np.random.Generator
) -> tuple[Round, int]:
    """The last round, which holds `n` draws or more, and the gradients of all the rounds."""
    starts, metric = _from_q(target, q, rng)
    least = math.ceil(n / CHAINS)
    length, delta, depth = max(_PILOT_LENGTH, least), _DELTAS[0], _PILOT_DEPTH
    iterations = gradients = 0
    for number in range(_MOST_ROUNDS):
        last = _run_round(target, starts, metric, least, length, delta, depth, rng)
        iterations += _WARMUP + length
        gradients += last.run.n_gradients
        kinds = {fault.kind for fault in last.faults}
        if "divergent" in kinds and delta < _DELTAS[-1]:
            delta = _DELTAS[_DELTAS.index(delta) + 1]
        elif kinds <= {"divergent"} or (
            number > 1 and last.mixing.r_hat.max() > _SEPARATE_MODES_R_HAT
        ):
            break
        # A smaller step, or a deeper tree, makes each iteration dearer.
        dearer = 2 if delta > last.delta or last.run.max_depth_hits.sum() > length else 1
        price = dearer * last.run.n_gradients / (_WARMUP + length)
        room = min(budget.iterations - iterations, (budget.gradients - gradients) / price) - _WARMUP
        growth = np.clip(_MARGIN * REFINED.ess / max(last.mixing.ess.min(), 1), 1, _MOST_GROWTH)
        longer = int(min(length * max(growth, 1.5 if delta == last.delta else 1), room))
        if longer < length or (number and delta == last.delta and longer < 1.3 * length):
            break
        starts, metric = _carried_over(last.points, starts, metric)
        length, depth = longer, _DEPTH
    return last, gradients


def _from_q(
    target: StanTarget, q: Approximation, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    points, log_q = q.draw(1000 if target.dim <= _MOST_DENSE else 200, rng)
    log_p = target.evaluate(points)[0]
    accepted = np.isfinite(log_p) & np.isfinite(log_q)
    if accepted.sum() < 2 * CHAINS:
        raise FitError("The program rejects nearly every draw from q, so NUTS has no start.")
    points, log_ratios = points[accepted], log_p[accepted] - log_q[accepted]
    # A draw far less likely than q supposes can be too steep for a chain ever to leave.
    likely = points[log_ratios >= np.median(log_ratios)]
    variance = points.var(axis=0).clip(min=1e-300)
    metric = with_scales(correlation(points), variance) if target.dim <= _MOST_DENSE else variance
    return likely[:CHAINS], metric


def _run_round(
    target: StanTarget,
    starts: Floats,
    metric: Floats,
    least: int,
    length: int,
    delta: float,
    depth: int,
    rng: np.random.Generator,
) -> Round:
    held = max(least, min(max(_MOST_NUMBERS // (CHAINS * len(target.column_names())), 400), 1000))
    run = sample_nuts(
        target,
        seed=int(rng.integers(2**31)),
        chains=CHAINS,
        warmup=_WARMUP,
        draws=length,
        thin=max(length // held, 1),
        inits=starts,
        inv_metric=metric,
        delta=delta,
        max_depth=depth,
        threads=min(target.threads, CHAINS),
    )
    names = target.column_names(target.parameter_names)
    parameters = run.draws[:, :, : len(names)]
    moving = moving_columns(parameters)
    watched = np.concatenate([parameters[:, :, moving], run.log_density[:, :, None]], axis=2)
    if np.ptp(run.log_density) < 1e-9:  # flat on the unconstrained scale
        watched = watched[:, :, :-1]
    points = target.free_points(parameters.reshape(-1, len(names))).reshape(CHAINS, -1, target.dim)
    watched_names = (*(names[i] for i in moving), "lp__")
    return Round(run, points, length, delta, measure_mixing(watched), watched_names)


def _carried_over(points: Floats, starts: Floats, metric: Floats) -> tuple[Floats, Floats]:
    """Where the chains stopped, and the metric that their draws suggest."""
    usable = np.abs(points).max(axis=2) < 1e100  # and not NaN
    if not usable.any(axis=1).all():
        return starts, metric
    chains = [chain[rows] for chain, rows in zip(points, usable, strict=True)]
    ends = np.array([chain[-1] for chain in chains])
    # Within chains, so that chains in different modes do not inflate it.
    centred = np.concatenate([chain - chain.mean(axis=0) for chain in chains])
    before = metric if metric.ndim == 1 else np.diag(metric)
    variance = np.maximum(centred.var(axis=0), 1e-3 * before)
    if metric.ndim == 1:
        return ends, variance
    earlier = metric / np.outer(np.sqrt(before), np.sqrt(before))
    return ends, with_scales((correlation(centred) + earlier) / 2, variance)
