"""Go on from a fit: draw again, finish it if it was stopped, or else correct its draws."""

from dataclasses import replace

import numpy as np

from stanslr._solution import Report, Settings
from stanslr.api.drawing import Allowance, check_room, drawn, raise_interrupt
from stanslr.api.progress import Progress
from stanslr.api.resources import working_on
from stanslr.diagnostics.assessment import Reason
from stanslr.engine.answer import UNSEARCHED
from stanslr.engine.driver import Driver, Outcome
from stanslr.engine.importance import importance_resample
from stanslr.errors import FitError
from stanslr.results.origin import Origin
from stanslr.results.record import FEW_DRAWS, Record
from stanslr.sampling.sample import draw_sample
from stanslr.validation.drift import drift_from

_UNEVEN_WEIGHTS = (
    "Importance weights are too uneven, and chains cannot move discrete parameters. "
    "Sum those out of the density, or try another structure."
)


def run_refinement(
    record: Record, method: str, n: int, seed: int, allowance: Allowance, shown: bool | None = None
) -> Record:
    check_room(record.target, n, len(record.column_names))
    with working_on(record.target), Progress(shown, record.target) as progress:
        return refine(record, method, n, seed, allowance, progress.report)


def draw_again(record: Record, n: int, seed: int) -> Record:
    """A variational record with fresh draws from its q, screened if the first were."""
    check_room(record.target, n, len(record.column_names))
    reasons = tuple(reason for reason in record.assessment.reasons if reason.check != FEW_DRAWS)
    with working_on(record.target) as cost:
        rng, screen = np.random.default_rng(seed), record.sample.seed is None
        return replace(
            record,
            sample=draw_sample(
                record.target, record.approximation, n, rng, record.keep, screen=screen
            ),
            requested_draws=n,
            assessment=replace(record.assessment, reasons=reasons),
            cost=record.cost + cost(),
        )


def refine(
    record: Record, method: str, n: int, seed: int, allowance: Allowance, report: Report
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
                refined, outcome = _by_the_loop(record, method, n, allowance, report, rng)
        except FitError as error:
            if method != "auto":
                raise
            refined = _unrefined(record, error)
        refined = replace(refined, cost=record.cost + cost())
    if outcome:
        raise_interrupt(outcome, refined)
    return refined


def _by_the_loop(
    record: Record,
    method: str,
    n: int,
    allowance: Allowance,
    report: Report,
    rng: np.random.Generator,
) -> tuple[Record, Outcome]:
    target, q, before = record.target, record.approximation, record.variational_assessment
    checks = {reason.check for reason in record.assessment.reasons}
    is_stopped = record.is_stopped
    settings = Settings(keep=record.keep, n_draws=n, report=report)
    settings = replace(settings, source="best" if is_stopped and method == "auto" else "chains")
    driver = Driver(target, record.declarations, settings, allowance.budget, rng)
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
    outcome, fields = drawn(target, outcome, n, record.keep, allowance, rng)
    if is_stopped:
        q = outcome.answer.solution.approximation
        origin = Origin.live(record.origin.name, record.origin.recipe, target, q)
        return replace(record, origin=origin, **fields), outcome
    changed = {
        name: fields[name]
        for name in ("sample", "requested_draws", "checked_draws", "method", "method_detail")
    }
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
        requested_draws=n,
        assessment=replace(before, reasons=(*remaining, *doubts)),
        checked_draws=None,
        method="importance resampling",
        method_detail=detail,
    )


def _unrefined(record: Record, cause: FitError | Reason | str) -> Record:
    """A failed correction must not lose the fit."""
    reason = Reason("approximate", (), f"The draws were not refined. {cause}")
    return replace(
        record, assessment=replace(record.assessment, reasons=(*record.assessment.reasons, reason))
    )
