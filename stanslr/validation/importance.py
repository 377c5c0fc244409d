"""Pareto-smoothed importance resampling, offered only where it can be depended on."""

import math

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
_PILOT = 1000
_MOST_NUMBERS = 50_000_000
_FINITE_VARIANCE_K, _USABLE_K = 0.5, 0.7


def importance_resample(
    record: Record, n: int, rng: np.random.Generator, *, insist: bool
) -> Resampled | None:
    """None if the weights are not dependable; with `insist`, the draws and a reason for doubt."""
    target = record.target
    room = max(_MOST_NUMBERS // target.dim, n)
    pilot = _propose(record, min(_PILOT, room), rng)
    weights, k = _weigh(pilot)
    share = 1 / float(weights @ weights) / len(weights)
    wanted = math.ceil(_EFFECTIVE_PER_DRAW * n / max(share, _LEAST_EFFECTIVE_SHARE))
    wanted = max(wanted, _LEAST_PROPOSALS)
    if not insist and (share < _LEAST_EFFECTIVE_SHARE or k > 1 or wanted > room):
        return None
    more = min(wanted, room) - len(weights)
    batches = [_propose(record, min(_PILOT, more - i), rng) for i in range(0, more, _PILOT)]
    points, log_p, log_q = (np.concatenate(part) for part in zip(pilot, *batches, strict=True))
    weights, k = _weigh((points, log_p, log_q))
    chosen = rng.permutation(systematic_choice(weights, n, rng))
    distinct, effective = len(np.unique(chosen)), 1 / (weights @ weights)
    detail = (
        f"Importance resampling of {len(points):,} draws from q (Pareto k {k:.2f}, "
        f"{effective:,.0f} effective); {distinct:,} of the {n:,} draws are distinct."
    )
    is_rich = distinct >= _LEAST_DISTINCT_SHARE * n and effective >= max(n, _PILOT)
    reasons: tuple[Reason, ...] = ()
    if k > _FINITE_VARIANCE_K or not is_rich:
        if not insist:
            return None
        message = f'{detail} These weights cannot be depended on. Refine with method="mcmc".'
        usable = k <= _USABLE_K and distinct >= n / 2
        reasons = (Reason("approximate" if usable else "unreliable", (), message),)
    values = target.constrain(points[chosen], int(rng.integers(2**31)), record.keep)
    return Resampled(values, points[chosen], log_p[chosen], log_q[chosen], detail, reasons)


def systematic_choice(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """Each index n·weight times, rounded up or down: unbiased, with the fewest repeats."""
    total = np.cumsum(weights)
    return np.searchsorted(total / total[-1], (np.arange(n) + rng.random()) / n, side="right")


def _propose(record: Record, n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    points, log_q = record.approximation.draw(n, rng)
    return points, record.target.log_density(points), log_q


def _weigh(proposals: tuple[Floats, Floats, Floats]) -> tuple[Floats, float]:
    _, log_p, log_q = proposals
    accepted = np.isfinite(log_p) & np.isfinite(log_q)
    if not accepted.any():
        raise FitError("The program rejected every draw from q. Fit again with other inits.")
    log_weights, k = smooth_log_weights(log_p[accepted] - log_q[accepted])
    weights = np.zeros(len(log_p))
    weights[accepted] = np.exp(log_weights)
    return weights, k
