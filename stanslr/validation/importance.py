"""Pareto-smoothed importance resampling, offered only where it can be depended on."""

import math
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.weights import smooth_log_weights
from stanslr.errors import FitError
from stanslr.results.record import Record
from stanslr.validation.resampled import Resampled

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
    record: Record, n: int, rng: np.random.Generator, *, insist: bool
) -> Resampled | None:
    """None if the weights are not dependable; with `insist`, the draws and a reason for doubt."""
    room = max(_MOST_NUMBERS // record.target.dim, n)
    pilot = _propose(record, min(_BATCH, room), rng)
    weights, made = _weigh(pilot), len(pilot.points)
    share = weights.effective / made
    wanted = math.ceil(_EFFECTIVE_PER_DRAW * n / max(share, _LEAST_EFFECTIVE_SHARE))
    wanted = max(wanted, _LEAST_PROPOSALS)
    is_promising = share >= _LEAST_EFFECTIVE_SHARE and weights.tail_is_within(1) and wanted <= room
    if not (insist or is_promising):
        return None
    total = min(wanted, room)
    more = [_propose(record, min(_BATCH, total - i), rng) for i in range(made, total, _BATCH)]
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
        if not insist:
            return None
        message = f'{detail} These weights cannot be depended on. Refine with method="mcmc".'
        usable = weights.tail_is_within(_USABLE_K) and distinct >= n / 2
        reasons = (Reason("approximate" if usable else "unreliable", (), message),)
    points, log_p, log_q = (part[chosen] for part in proposals)
    values = record.target.constrain(points, int(rng.integers(2**31)), record.keep)
    return Resampled(values, points, log_p, log_q, detail, reasons)


def systematic_choice(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Each index n·weight times, rounded up or down: unbiased, with the fewest repeats."""
    total = np.cumsum(weights)
    return np.searchsorted(total / total[-1], (np.arange(n) + rng.random()) / n, side="right")


def _propose(record: Record, n: int, rng: np.random.Generator) -> _Proposals:
    points, log_q = record.approximation.draw(n, rng)
    return _Proposals(points, record.target.log_density(points), log_q)


def _weigh(proposals: _Proposals) -> _Weights:
    accepted = np.isfinite(proposals.log_p) & np.isfinite(proposals.log_q)
    if not accepted.any():
        raise FitError("The program rejected every draw from q. Fit again with other inits.")
    log_ratios = proposals.log_p[accepted] - proposals.log_q[accepted]
    log_weights, k = smooth_log_weights(log_ratios)
    weights = np.zeros(len(accepted))
    weights[accepted] = np.exp(log_weights)
    return _Weights(weights, k, 1 / float(np.exp(log_ratios - log_ratios.max()).mean()))
