"""Go on from a fit: finish it if it was stopped, or else correct its draws."""

from dataclasses import replace

import numpy as np

from stanslr.api.drawing import drawn, raise_interrupt
from stanslr.api.resources import working_on
from stanslr.diagnostics.assessment import Reason
from stanslr.engine.answer import UNSEARCHED
from stanslr.engine.driver import Budget, Driver, Outcome
from stanslr.engine.importance import importance_resample
from stanslr.errors import FitError
from stanslr.fitting.solution import Report, Settings
from stanslr.results.origin import Origin
from stanslr.results.record import Record
from stanslr.validation.drift import drift_from

_UNEVEN_WEIGHTS = (
    "Importance weights are too uneven, and chains cannot move discrete parameters. "
    "Sum those out of the density, or try another structure."
)


def refine(
    record: Record, method: str, n: int, seed: int, budget: Budget, report: Report
) -> Record:
    """Always from q, so refining twice does not compound. The cost is added to the record's."""
    target = record.target
    if target.dim == 0:
        return record  # without parameters the draws are exact
    if method == "mcmc" and target.is_discrete:
        raise FitError('MCMC cannot move discrete parameters. Refine with method="importance".')
    rng, outcome = np.random.default_rng([seed, 1]), None  # not the stream that made the fit
    with working_on(target) as cost:
        try:
            if method == "importance" or target.is_discrete:
                refined = _resampled(record, n, rng)
                is_worse = refined.assessment.verdict == "unreliable" != record.assessment.verdict
                if is_worse and method == "auto":
                    refined = _unrefined(record, _UNEVEN_WEIGHTS)
            else:
                refined, outcome = _by_the_loop(record, method, n, budget, report, rng)
        except FitError as error:
            if method != "auto":
                raise
            refined = _unrefined(record, error)
        refined = replace(refined, cost=record.cost + cost())
    if outcome:
        raise_interrupt(outcome, refined)
    return refined


def _by_the_loop(
    record: Record, method: str, n: int, budget: Budget, report: Report, rng: np.random.Generator
) -> tuple[Record, Outcome]:
    target, q, before = record.target, record.approximation, record.variational_assessment
    checks = {reason.check for reason in record.assessment.reasons}
    is_stopped = record.is_stopped
    settings = Settings(keep=record.keep, n_draws=n, report=report)
    settings = replace(settings, source="best" if is_stopped and method == "auto" else "chains")
    driver = Driver(target, record.declarations, settings, budget, rng)
    if UNSEARCHED in checks:
        outcome = driver.fit(hints=[np.median(record.sample.whole_points, axis=0)])
    else:
        lasting = [reason for reason in before.reasons if reason.lasting]
        outcome = driver.resume(
            q, lasting, from_own_draws=is_stopped and record.optimizer != "chains"
        )
    if not is_stopped:  # the fit keeps its q, and the figures that describe it
        if outcome.answer.chains is None:
            cause = outcome.answer.assessment.reasons[0]
            if cause.lasting:
                found = dict.fromkeys([cause, *record.assessment.reasons])
                return replace(
                    record, assessment=replace(record.assessment, reasons=(*found,))
                ), outcome
            return _unrefined(record, cause), outcome
        solution = replace(outcome.answer.solution, approximation=q)
        outcome = replace(outcome, answer=replace(outcome.answer, solution=solution))
    outcome, fields = drawn(target, outcome, n, record.keep, rng)
    if is_stopped:
        q = outcome.answer.solution.approximation
        origin = Origin.live(record.origin.name, record.origin.recipe, target, q)
        return replace(record, origin=origin, **fields), outcome
    changed = {name: fields[name] for name in ("sample", "method", "method_detail")}
    assessment = replace(before, reasons=fields["assessment"].reasons)
    return replace(record, assessment=assessment, **changed), outcome


def _resampled(record: Record, n: int, rng: np.random.Generator) -> Record:
    """Weights know only where q goes, so q's gravest doubts remain."""
    before = record.variational_assessment
    sample, detail, doubts = importance_resample(
        record.target, record.approximation, n, record.keep, rng
    )
    doubts = doubts or (*drift_from(record.target, record.approximation, sample, record.keep, rng),)
    remaining = [r for r in before.reasons if r.lasting or r.verdict == "unreliable"]
    return replace(
        record,
        sample=sample,
        assessment=replace(before, reasons=(*remaining, *doubts)),
        method="importance resampling",
        method_detail=detail,
    )


def _unrefined(record: Record, cause: FitError | Reason | str) -> Record:
    """A failed correction must not lose the fit."""
    reason = Reason("approximate", (), f"The draws were not refined. {cause}")
    return replace(
        record, assessment=replace(record.assessment, reasons=(*record.assessment.reasons, reason))
    )
