"""From a target to an answer, within one budget."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Settings, Solution
from stanslr.approximation.base import Approximation
from stanslr.approximation.empty import Empty
from stanslr.diagnostics.assessment import Assessment, Reason
from stanslr.diagnostics.verdict import Judge
from stanslr.engine.answer import Answer, answer_of
from stanslr.engine.chosen_form import fit_chosen_form
from stanslr.engine.context import Context
from stanslr.engine.default import DefaultFit
from stanslr.engine.start import start_at
from stanslr.errors import FitError
from stanslr.language.declared import Declaration
from stanslr.paper.fit import describe_blocks, needs_blocks
from stanslr.structure.description import Structure
from stanslr.targets.base import OutOfTimeError, Target, TooCostlyError

# Default budgets, for q alone and with its chains. Each is a small part of what NUTS spends on the
# models that need it all.
MOST_FOR_Q, MOST_WITH_CHAINS = 50_000, 300_000
_KEPT_FOR_DRAWS = 36  # evaluations: the first and the farthest draws always get their density
_ROOM_TO_SCREEN = 8  # a budget so many times the draws can spare the density of them all


@dataclass(frozen=True)
class Budget:
    """Only `deadline` depends on the clock, so without it a seed repeats on any machine."""

    evaluations: int | None = None
    deadline: float | None = None  # of `time.monotonic`

    @classmethod
    def of(cls, evaluations: int | None, seconds: float | None) -> Self:
        return cls(evaluations, None if seconds is None else time.monotonic() + seconds)

    def less(self, spent: int) -> Self:
        return replace(self, evaluations=self.evaluations and max(self.evaluations - spent, 1))


@dataclass(frozen=True)
class Outcome:
    answer: Answer
    is_stopped: bool = False
    deadline: float | None = None  # for its draws
    interrupt: KeyboardInterrupt | None = None


class Driver:
    def __init__(
        self,
        target: Target,
        declarations: Mapping[str, Declaration],
        settings: Settings,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        judge = Judge(target, settings.keep, rng)
        self._context, self._budget = Context(target, declarations, settings, judge, rng), budget

    def fit(self, earlier: Approximation | None = None, hints: Sequence[Floats] = ()) -> Outcome:
        target, settings = self._context.target, self._context.settings
        if not target.dim:
            return Outcome(_without_parameters(target, settings))
        if needs_blocks(target, settings):
            return self._fit_chosen_form()
        return self._run(lambda fit: fit.run(earlier, hints))

    def resume(
        self, q: Approximation, lasting: Sequence[Reason], *, from_own_draws: bool
    ) -> Outcome:
        return self._run(lambda fit: fit.resume(q, lasting, from_own_draws=from_own_draws))

    def structure(self) -> Structure:
        """That of a default fit, about the first mode."""
        context = self._context
        if not context.target.dim:
            return _without_parameters(context.target, context.settings).solution.structure
        if needs_blocks(context.target, context.settings):
            return describe_blocks(context.target, context.declarations)

        def begin(fit: DefaultFit) -> None:
            fit.modes.add(start_at(context, fit.search, fit.search.first(None)))

        return self._run(begin).answer.solution.structure

    def _fit_chosen_form(self) -> Outcome:
        """The paper's optimizers hold no answer until they end."""
        target, budget = self._context.target, self._budget
        try:
            with target.limited_to(budget.evaluations or np.inf), target.until(budget.deadline):
                return Outcome(fit_chosen_form(self._context), deadline=budget.deadline)
        except (TooCostlyError, OutOfTimeError) as error:
            if budget == Budget():  # the limit is the caller's
                raise
            raise FitError(
                "This form of q was not fitted within max_evaluations or time_limit. Raise the "
                "limit, or use max_iterations, which leaves it an answer."
            ) from error

    def _run(self, work: Callable[[DefaultFit], None]) -> Outcome:
        """A limit can fall inside an evaluation, so limits alone arrive as exceptions, here."""
        context, target, budget = self._context, self._context.target, self._budget
        usual = MOST_FOR_Q if context.settings.source == "q" else MOST_WITH_CHAINS
        usual *= max(context.settings.n_draws // 1000 * (context.settings.source != "q"), 1)
        allowed = budget.evaluations or usual
        for_draws = int(1.1 * context.settings.n_draws)
        may_screen = allowed > _ROOM_TO_SCREEN * for_draws
        fit, stopped_by, interrupt = DefaultFit(context), None, None
        np.empty(30_000_000, np.uint8)  # once this is freed, glibc reuses large temporaries
        with np.errstate(all="ignore"):
            try:
                with (
                    target.limited_to(allowed - _KEPT_FOR_DRAWS - for_draws * may_screen),
                    target.until(budget.deadline),
                ):
                    work(fit)
                is_open = any(not (m.best.is_cleared or m.best.sampler) for m in fit.modes)
                stopped_by = "max_iterations" if is_open and context.is_out_of_iterations else None
            except OutOfTimeError:
                stopped_by = "time_limit"
            except TooCostlyError:
                stopped_by = "max_evaluations"
            except KeyboardInterrupt as error:
                stopped_by, interrupt = "an interrupt", error
            if not (fit.modes or fit.search.modes.peaks):
                raise interrupt or FitError(
                    f"The fit was stopped by {stopped_by} before it had found a starting point. "
                    "Allow it more, or pass inits that the program accepts."
                )
            may_screen, has_limit = may_screen and not interrupt, bool(budget.evaluations)
            answer = answer_of(context, fit, stopped_by, may_screen=may_screen, has_limit=has_limit)
        return Outcome(
            answer, bool(stopped_by), time.monotonic() if interrupt else budget.deadline, interrupt
        )


def _without_parameters(target: Target, settings: Settings) -> Answer:
    structure = Structure("no parameters", ())
    solution = Solution(Empty(), structure, settings.optimizer or "online", True, ())
    return Answer(solution, Assessment(1.0, 0.0, float(target.log_density(np.empty((1, 0)))[0])))
