"""From the engine's answer to draws with their outputs, in whatever time is left."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stanslr._arrays import chunks
from stanslr.diagnostics.assessment import Reason
from stanslr.engine.answer import UNFINISHED, Answer
from stanslr.engine.driver import Outcome
from stanslr.results.memory import check_memory
from stanslr.results.record import Record
from stanslr.sampling.sample import Sample, collect, draw_sample, part_size
from stanslr.targets.base import OutOfTimeError, Target

_WORKING_COLUMNS = 2000  # bounds the unconstrained coordinates that a sample holds
_GRACE_SECONDS = 0.7  # for the outputs, after a deadline or an interrupt
_TIMED_DRAWS, _FEWEST_DRAWS = 4, 2
_PLANNED_SHARE = 0.6  # of the time left, since a few draws time the rest only roughly


def check_room(target: Target, n_draws: int, n_columns: int) -> None:
    numbers = n_draws * (n_columns + min(target.dim, _WORKING_COLUMNS) + 2)
    subject = f"{n_draws:,} draws of {n_columns:,} columns"
    check_memory(8 * numbers, subject, "Ask for fewer draws, or choose variables with keep.")


def drawn(
    target: Target, outcome: Outcome, n: int, keep: Sequence[str] | None, rng: np.random.Generator
) -> tuple[Outcome, dict[str, Any]]:
    """The outcome, which an interrupt may yet change, and the fields of its record."""
    try:
        sample = _in_time(target, outcome, n, keep, rng)
    except KeyboardInterrupt as interrupt:
        if outcome.interrupt:
            raise
        outcome = replace(outcome, interrupt=interrupt, deadline=time.monotonic())
        return drawn(target, outcome, n, keep, rng)
    answer, assessment = outcome.answer, outcome.answer.final_assessment
    if (count := len(sample.log_p)) < n:
        message = f"There was time for the outputs of only {count:,} of the {n:,} draws."
        short = Reason(
            "approximate", (), f"{message} Call fit.refine(draws={n}).", check=UNFINISHED
        )
        assessment = replace(assessment, reasons=(*assessment.reasons, short))
    return outcome, {
        "sample": sample,
        "assessment": assessment,
        "variational_assessment": answer.assessment,
        "structure": answer.solution.structure,
        "optimizer": answer.solution.optimizer,
        "converged": bool(answer.solution.converged),
        "trace": answer.solution.trace,
        "method": "mcmc" if answer.chains else "variational",
        "method_detail": answer.chains.detail if answer.chains else "",
    }


def raise_interrupt(outcome: Outcome, record: Record) -> None:
    """The user's own exception goes on its way, and carries the fit so far."""
    from stanslr.api.fit import Fit

    if outcome.interrupt:
        vars(outcome.interrupt)["fit"] = Fit(record)
        raise outcome.interrupt


def _in_time(
    target: Target, outcome: Outcome, n: int, keep: Sequence[str] | None, rng: np.random.Generator
) -> Sample:
    """A draw can fall where the program hangs. Then do without densities, and then with few."""
    answer = outcome.answer
    if outcome.deadline is None:
        return _sample(target, answer, n, keep, rng)
    for with_density in (True,) if answer.must_screen else (True, False):
        deadline = max(outcome.deadline, time.monotonic()) + _GRACE_SECONDS
        with suppress(OutOfTimeError), target.until(deadline):
            count = _affordable(target, answer, n, keep, deadline)
            return _sample(target, answer, count, keep, rng, with_density=with_density)
    return _sample(target, answer, min(n, _FEWEST_DRAWS), keep, rng, with_density=False)


def _sample(
    target: Target,
    answer: Answer,
    n: int,
    keep: Sequence[str] | None,
    rng: np.random.Generator,
    *,
    with_density: bool = True,
) -> Sample:
    q, chains = answer.solution.approximation, answer.chains
    if chains is None:
        return draw_sample(
            target,
            q,
            n,
            rng,
            keep,
            screen=answer.must_screen,
            may_screen=answer.may_screen,
            with_density=with_density,
        )
    points, log_p = chains.points[:n], chains.log_p[:n].copy()
    if (unknown := np.isnan(log_p)).any():
        log_p[unknown] = target.log_density(points[unknown])
    parts = ((points[r], log_p[r], q.log_density(points[r])) for r in chunks(n, part_size(target)))
    return collect(target, parts, n, rng, keep)


def _affordable(
    target: Target, answer: Answer, n: int, keep: Sequence[str] | None, deadline: float
) -> int:
    points = answer.solution.approximation.draw(_TIMED_DRAWS, np.random.default_rng(0))[0]
    target.constrain(points[:1], 0, keep)  # a first call may have to start a worker
    start = time.monotonic()
    target.constrain(points, 0, keep)
    each = (time.monotonic() - start) / _TIMED_DRAWS * (1 + answer.must_screen) + 1e-9
    return int(np.clip(_PLANNED_SHARE * (deadline - start) / each, min(n, _FEWEST_DRAWS), n))
