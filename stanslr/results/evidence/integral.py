"""A fit's log evidence: the integral of its density, plus the constant that the density lacks."""

from collections.abc import Callable

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.approximation.base import Approximation
from stanslr.errors import FitError, InputError
from stanslr.results.evidence.constant import missing_constant
from stanslr.results.evidence.estimators import (
    BATCH,
    LogEvidence,
    bridge_estimate,
    importance_estimate,
)
from stanslr.results.record import Record
from stanslr.results.variables import Layout
from stanslr.targets.stan import StanTarget

_CHUNK_NUMBERS = 2_000_000
# A fit does not keep the order of its chains. Good ones are worth this many independent draws.
_EFFECTIVE_DRAWS = 400
_CHAIN_DRAWS = 1000  # that many draws of the chains carry nearly all of that worth


def log_evidence(
    record: Record, run_chains: Callable[[int], Record], *, draws: int, seed: int, as_written: bool
) -> LogEvidence:
    """`run_chains` gives the same fit with that many draws of exact chains, if they are needed."""
    _require_good(record, "The verdict on this fit is")
    constant = missing_constant(record.target, record.sample.whole_points, as_written=as_written)
    if not record.target.dim:
        return LogEvidence(constant + float(record.target.log_density(np.empty((1, 0)))[0]), 0.0)
    rng = np.random.default_rng([seed, 2])  # not the stream that made the fit
    at_q = _ratios_at_q(record, draws, rng)
    estimate = None if record.method == "mcmc" else importance_estimate(at_q)
    if estimate is None:
        # New chains, since q is too dense at any draws that it was fitted to.
        chains = run_chains(_CHAIN_DRAWS)
        _require_good(chains, "The evidence needs new chains here, and their verdict is")
        at_posterior = _ratios_at_draws(chains, record.approximation)
        estimate = bridge_estimate(at_q, at_posterior, _EFFECTIVE_DRAWS)
    if estimate is None:
        raise FitError(
            "The fitted q overlaps the posterior too little to give the evidence with a known "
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
    target, sample, pieces = record.target, record.sample, []
    for rows in chunks(len(sample.values), max(_CHUNK_NUMBERS // target.dim, 1)):
        is_whole = len(sample.watched) == target.dim
        points = sample.watched_points[rows] if is_whole else _free_points(record, rows)
        points = points[np.isfinite(points).all(axis=1)]
        log_q = np.nan_to_num(q.log_density(points), nan=-np.inf)
        pieces.append(target.log_density(points) - log_q)
    return np.concatenate(pieces)


def _free_points(record: Record, rows: slice) -> Floats:
    target, layout = record.target, Layout(record.column_names)
    if not isinstance(target, StanTarget) or not set(target.parameter_names) <= set(layout.names):
        raise InputError(
            "In a model this large, the evidence needs the draws of every parameter of a Stan "
            "program. Fit again without keep=."
        )
    return target.free_points(record.sample.values[rows])
