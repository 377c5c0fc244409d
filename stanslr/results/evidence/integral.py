"""A fit's log evidence: the integral of its density, plus the constant that the density lacks."""

from collections.abc import Callable

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.approximation.base import Approximation
from stanslr.errors import FitError
from stanslr.results.evidence.constant import missing_constant
from stanslr.results.evidence.estimators import (
    BATCH,
    LogEvidence,
    bridge_estimate,
    importance_estimate,
)
from stanslr.results.points import free_points
from stanslr.results.record import Record

_CHUNK_NUMBERS = 2_000_000
_CHAIN_DRAWS = 1000


def log_evidence(
    record: Record, run_chains: Callable[[int], Record], *, draws: int, seed: int, as_written: bool
) -> LogEvidence:
    """`run_chains` gives the same fit with that many draws of exact chains."""
    _require_good(record, "The verdict on this fit is")
    constant = missing_constant(record.target, record.sample.whole_points, as_written=as_written)
    if not record.target.dim:
        return LogEvidence(constant + float(record.target.log_density(np.empty((1, 0)))[0]), 0.0)
    rng = np.random.default_rng([seed, 2])  # not the stream that made the fit
    at_q = _ratios_at_q(record, draws, rng)
    if record.target.is_discrete:  # chains cannot move it
        estimate = importance_estimate(at_q)
    else:
        # Only chains show mass that q misses. They are new, since q favours those it was fitted to.
        chains = run_chains(_CHAIN_DRAWS)
        _require_good(chains, "The evidence needs new chains, and their verdict is")
        estimate = bridge_estimate(at_q, _ratios_at_draws(chains, record.approximation))
    if estimate is None:
        raise FitError(
            "The approximation overlaps the posterior too little to give the evidence with a known "
            f"error. Try more than draws={draws}, or compare the models by cross-validation."
        )
    return LogEvidence(estimate.value + constant, estimate.standard_error)


def _require_good(record: Record, subject: str) -> None:
    assessment = record.assessment
    if assessment.verdict != "good":
        reasons = "".join(f"\n  - {reason}" for reason in assessment.reasons)
        raise FitError(f"{subject} {assessment.verdict}, so the evidence could be wrong:{reasons}")


def _ratios_at_q(record: Record, n: int, rng: np.random.Generator) -> Floats:
    """Fresh draws: the fit's own were chosen by their ratios. One that fails has no weight."""
    target, ratios = record.target, np.full(n, -np.inf)
    for rows in chunks(n, BATCH):
        points, log_q = record.approximation.draw(len(ratios[rows]), rng)
        drawn = np.isfinite(log_q)
        ratios[rows][drawn] = target.log_density(points[drawn]) - log_q[drawn]
    return ratios


def _ratios_at_draws(record: Record, q: Approximation) -> Floats:
    """By chain, and then in order."""
    target, sample, pieces = record.target, record.sample, []
    for rows in chunks(len(sample.values), max(_CHUNK_NUMBERS // target.dim, 1)):
        points = free_points(record, rows)
        # A value that has rounded onto its bound has no point, and lies far beyond q's reach.
        known, ratios = np.isfinite(points).all(axis=1), np.full(len(points), np.inf)
        log_q = np.nan_to_num(q.log_density(points[known]), nan=-np.inf)
        ratios[known] = target.log_density(points[known]) - log_q
        pieces.append(ratios)
    return np.concatenate(pieces)[sample.by_chain]
