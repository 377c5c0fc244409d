"""From the engine's answer to draws with their outputs, in whatever time is left."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stanslr.diagnostics.assessment import Reason, gravest_first
from stanslr.engine.answer import Answer
from stanslr.engine.driver import Budget, Outcome
from stanslr.results.memory import check_memory
from stanslr.results.record import FEW_DRAWS, Record
from stanslr.sampling.sample import Sample, collect_chains, draw_sample
from stanslr.targets.base import OutOfTimeError, Target

_WORKING_COLUMNS = 2000  # bounds the unconstrained coordinates that a sample holds
_GRACE_SECONDS = 0.7  # for the outputs, after a deadline or an interrupt
_DRAWING_SHARE = 0.25  # of a time limit
_FEWEST_DRAWS = 2  # that are made however long they take
_FEWEST_USABLE = 100


@dataclass(frozen=True)
class Allowance:
    """The user's limits, as a budget for the fit and the time that is kept for its draws."""

    budget: Budget
    drawing_seconds: float

    @classmethod
    def of(cls, evaluations: int | None = None, seconds: float | None = None) -> Self:
        kept = _DRAWING_SHARE * (seconds or 0.0)
        return cls(Budget.of(evaluations, seconds and seconds - kept), kept)

    def less(self, spent: int) -> Self:
        return replace(self, budget=self.budget.less(spent))


class Interrupted(BaseException):
    """Carries the user's Ctrl-C, and the fit so far, to where a `Fit` can be made of it."""

    def __init__(self, interrupt: KeyboardInterrupt, record: Record) -> None:
        self.interrupt, self.record = interrupt, record


def check_room(target: Target, n_draws: int, n_columns: int) -> None:
    numbers = n_draws * (n_columns + min(target.dim, _WORKING_COLUMNS) + 2)
    subject = f"{n_draws:,} draws of {n_columns:,} columns"
    check_memory(8 * numbers, subject, "Ask for fewer draws, or choose variables with keep.")


def drawn(
    target: Target,
    outcome: Outcome,
    n: int,
    keep: Sequence[str] | None,
    allowance: Allowance,
    rng: np.random.Generator,
) -> tuple[Outcome, dict[str, Any]]:
    """The outcome, which an interrupt may yet change, and the fields of its record."""
    deadline = outcome.deadline
    if deadline is not None and not outcome.interrupt:
        deadline += allowance.drawing_seconds
    try:
        sample = _in_time(target, outcome.answer, n, keep, deadline, rng)
    except KeyboardInterrupt as interrupt:
        if outcome.interrupt:
            raise
        outcome = replace(outcome, interrupt=interrupt, deadline=time.monotonic())
        return drawn(target, outcome, n, keep, allowance, rng)
    answer, assessment = outcome.answer, outcome.answer.final_assessment
    if (count := len(sample.values)) < n:
        short = Reason(
            "unreliable" if count < _FEWEST_USABLE else "approximate",
            (),
            f"There was time for the outputs of only {count:,} of the {n:,} draws. "
            "Call fit.refine() for them all.",
            check=FEW_DRAWS,
        )
        assessment = replace(assessment, reasons=gravest_first([*assessment.reasons, short]))
    return outcome, {
        "sample": sample,
        "requested_draws": n,
        "checked_draws": None if answer.chains else answer.effective_draws,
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
    if outcome.interrupt:
        raise Interrupted(outcome.interrupt, record)


def _in_time(
    target: Target,
    answer: Answer,
    n: int,
    keep: Sequence[str] | None,
    deadline: float | None,
    rng: np.random.Generator,
) -> Sample:
    """A first draw can fall where the program hangs. Then do without densities."""
    if deadline is None:
        return _sample(target, answer, n, keep, rng)
    for with_density in (True,) if answer.must_screen else (True, False):
        end = max(deadline, time.monotonic()) + _GRACE_SECONDS
        with suppress(OutOfTimeError), target.until(end):
            return _sample(target, answer, n, keep, rng, with_density=with_density)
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
    return collect_chains(
        target,
        q,
        chains.points[:n],
        chains.log_p[:n],
        chains.chain[:n],
        chains.divergent[:n],
        rng,
        keep,
    )
