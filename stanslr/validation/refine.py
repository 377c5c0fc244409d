"""Correct a fit's draws, and give the result a verdict of its own."""

import time
from dataclasses import replace

import numpy as np

from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks import drift
from stanslr.diagnostics.checks.evidence import REFINE, Evidence
from stanslr.engine.driver import MOST_EVALUATIONS
from stanslr.engine.loop import FOR_CHAINS
from stanslr.engine.map_fit import fit_map_from, map_solution
from stanslr.errors import FitError, InputError
from stanslr.inference.problem import Observer
from stanslr.inference.sampling import Sample
from stanslr.results.record import Cost, Method, Record
from stanslr.validation.arguments import at_least
from stanslr.validation.importance import importance_resample
from stanslr.validation.mcmc import run_mcmc
from stanslr.validation.resampled import Resampled

METHODS = ("auto", "importance", "mcmc")


def refine(
    record: Record,
    *,
    method: str = "auto",
    draws: int | None = None,
    seed: int,
    observer: Observer | None = None,
) -> Record:
    """Always from q, so refining twice does not compound. The cost is added to the record's."""
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    n = len(record.sample.values) if draws is None else at_least(1, "draws", draws)
    target = record.target
    if target.dim == 0:
        return record  # without parameters the draws are exact
    rng = np.random.default_rng([seed, 1])  # not the stream that made the fit
    cpu, wall, evaluations = time.process_time(), time.perf_counter(), target.n_evaluations
    try:
        how, resampled = _correct(record, method, n, rng, observer)
        refined, gradients = _with_draws(record, how, resampled), resampled.n_gradients
    except FitError as error:
        if method != "auto":
            raise
        refined, gradients = _unrefined(record, error), 0
    gradients += target.n_evaluations - evaluations
    spent = Cost(gradients, time.process_time() - cpu, time.perf_counter() - wall)
    return replace(refined, cost=record.cost + spent)


def _correct(
    record: Record, method: str, n: int, rng: np.random.Generator, observer: Observer | None
) -> tuple[Method, Resampled]:
    q, unseen, insist = record.approximation, _beyond_weights(record), method == "importance"
    # A map is made where weights have failed, and its chains are ready to run.
    if insist or (method == "auto" and not unseen and not isinstance(q, Mapped)):
        resampled = importance_resample(record, n, rng, insist=insist)
        if resampled is not None:
            checkable = len(q.components()) == 1 and not record.target.is_discrete
            drifted = _drift(record, resampled, rng) if checkable and not resampled.reasons else ()
            if insist or not drifted:
                reasons = (*unseen, *resampled.reasons, *drifted)
                return "importance resampling", replace(resampled, reasons=reasons)
    return "mcmc", run_mcmc(record, n, rng, observer)


def _beyond_weights(record: Record) -> tuple[Reason, ...]:
    """Doubts that resampling would not clear, since weights know only where q goes."""
    return tuple(
        reason
        for reason in record.variational_assessment.reasons
        if not reason.lasting and (reason.verdict == "unreliable" or reason.check == "near mass")
    )


def _drift(record: Record, resampled: Resampled, rng: np.random.Generator) -> tuple[Reason, ...]:
    """Weights can look even and still repeat q's error, so chains must agree with the result."""
    target, sample = record.target, _as_sample(record.sample, resampled)
    with target.limited_to(MOST_EVALUATIONS), np.errstate(all="ignore"):
        _, fitted = fit_map_from(target, record.declarations, record.approximation, FOR_CHAINS, rng)
        solution = map_solution(record.structure, fitted, "")
        found = drift.check(Evidence(target, solution, sample, record.keep, rng))
        mend = 'Refine with method="mcmc".'
        return tuple(replace(r, message=r.message.replace(REFINE, mend)) for r in found)


def _with_draws(record: Record, how: Method, resampled: Resampled) -> Record:
    before = record.variational_assessment
    remaining = [reason for reason in before.reasons if reason.lasting]
    return replace(
        record,
        sample=_as_sample(record.sample, resampled),
        assessment=replace(before, reasons=(*remaining, *resampled.reasons)),
        method=how,
        method_detail=resampled.detail,
    )


def _as_sample(earlier: Sample, resampled: Resampled) -> Sample:
    # Unconstrained points serve only for starts and metrics, so a lost one can be stood in for.
    inside = np.isfinite(resampled.points).all(axis=1)
    points = resampled.points[inside] if inside.any() else earlier.whole_points
    filled = points if inside.all() else points[np.arange(len(resampled.points)) % len(points)]
    return replace(
        earlier,
        values=resampled.values,
        log_p=resampled.log_p,
        log_q=resampled.log_q,
        watched_points=filled[:, earlier.watched],
        whole_points=filled[: len(earlier.whole_points)].copy(),
        variance=points.var(axis=0, ddof=min(len(points) - 1, 1)),
    )


def _unrefined(record: Record, error: FitError) -> Record:
    """A failed correction must not lose the fit."""
    message = f"The draws were not refined. {error}"
    reasons = (*record.assessment.reasons, Reason("approximate", (), message))
    return replace(record, assessment=replace(record.assessment, reasons=reasons))
