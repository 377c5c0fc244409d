"""Pareto-smoothed importance resampling, the one correction that can move discrete parameters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.approximation.base import Approximation
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.weights import smooth_log_weights
from stanslr.errors import FitError
from stanslr.sampling.sample import Sample, collect, part_size
from stanslr.sampling.weighted import systematic_choice
from stanslr.targets.base import Target

_EFFECTIVE_PER_DRAW = 3  # then few proposals weigh enough to be chosen twice
_LEAST_EFFECTIVE_SHARE = 0.1
_LEAST_DISTINCT_SHARE = 0.8
_LEAST_PROPOSALS = 5000  # for the tail index to see a tail that q makes too light
_BATCH = 1000
_MOST_NUMBERS = 50_000_000
_FINITE_VARIANCE_K, _USABLE_K = 0.5, 0.7
_HARMLESS_WEIGHT = 10  # times the mean; k is free of scale, so it alarms on a tail of no weight


class _Proposals(NamedTuple):
    points: Floats
    log_p: Floats
    log_q: Floats


class _Weights(NamedTuple):
    smoothed: Floats  # they sum to one
    k: float
    largest: float  # before smoothing, over the mean

    @property
    def effective(self) -> float:
        return 1 / float(self.smoothed @ self.smoothed)

    def tail_is_within(self, k: float) -> bool:
        return self.k <= k or self.largest <= _HARMLESS_WEIGHT


def importance_resample(
    target: Target, q: Approximation, n: int, keep: Sequence[str] | None, rng: np.random.Generator
) -> tuple[Sample, str, tuple[Reason, ...]]:
    """The draws, a sentence on them, and any reason for doubt."""
    room = max(_MOST_NUMBERS // target.dim, n)
    pilot = _propose(target, q, min(_BATCH, room), rng)
    weights, made = _weigh(pilot), len(pilot.points)
    share = weights.effective / made
    wanted = math.ceil(_EFFECTIVE_PER_DRAW * n / max(share, _LEAST_EFFECTIVE_SHARE))
    total = min(max(wanted, _LEAST_PROPOSALS), room)
    more = [_propose(target, q, min(_BATCH, total - i), rng) for i in range(made, total, _BATCH)]
    proposals = _Proposals(*(np.concatenate(part) for part in zip(pilot, *more, strict=True)))
    weights = _weigh(proposals)
    chosen = rng.permutation(systematic_choice(weights.smoothed, n, rng))
    distinct = len(np.unique(chosen))
    detail = (
        f"Importance resampling of {total:,} draws from q (Pareto k {weights.k:.2f}, "
        f"{weights.effective:,.0f} effective); {distinct:,} of the {n:,} draws are distinct."
    )
    is_rich = distinct >= _LEAST_DISTINCT_SHARE * n and weights.effective >= max(n, _BATCH)
    reasons: tuple[Reason, ...] = ()
    if not (is_rich and weights.tail_is_within(_FINITE_VARIANCE_K)):
        message = f'{detail} These weights cannot be depended on. Refine with method="mcmc".'
        usable = weights.tail_is_within(_USABLE_K) and distinct >= n / 2
        reasons = (Reason("approximate" if usable else "unreliable", (), message),)
    points, log_p, log_q = (part[chosen] for part in proposals)
    parts = ((points[r], log_p[r], log_q[r]) for r in chunks(n, part_size(target)))
    return collect(target, parts, n, rng, keep), detail, reasons


def _propose(target: Target, q: Approximation, n: int, rng: np.random.Generator) -> _Proposals:
    points, log_q = q.draw(n, rng)
    return _Proposals(points, target.log_density(points), log_q)


def _weigh(proposals: _Proposals) -> _Weights:
    accepted = np.isfinite(proposals.log_p) & np.isfinite(proposals.log_q)
    if not accepted.any():
        raise FitError("The program rejected every draw from q. Fit again with other inits.")
    log_ratios = proposals.log_p[accepted] - proposals.log_q[accepted]
    log_weights, k = smooth_log_weights(log_ratios)
    if k > _USABLE_K:  # smoothing would then inflate the tail
        log_weights = log_ratios - np.logaddexp.reduce(log_ratios)
    weights = np.zeros(len(accepted))
    weights[accepted] = np.exp(log_weights)
    return _Weights(weights, k, 1 / float(np.exp(log_ratios - log_ratios.max()).mean()))
