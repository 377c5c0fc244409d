"""Fitting the form that the user asks for, and any discrete or streaming target."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Settings, Solution, Step
from stanslr.errors import FitError, InputError
from stanslr.language.declared import Declaration
from stanslr.paper.blocks import BlockApproximation, BlockModel
from stanslr.paper.choice import Choice, choose_estimators
from stanslr.paper.families.catalogue import catalogue
from stanslr.paper.forms import BlockForm, choose_forms, describe
from stanslr.paper.forms_python import declare
from stanslr.paper.optimizers.batch import BatchSchedule, optimize_batch
from stanslr.paper.optimizers.online import OnlineSchedule, optimize_online
from stanslr.paper.optimizers.problem import Optimum
from stanslr.paper.regression import BlockRegression
from stanslr.paper.start import (
    conditional_posteriors,
    find_anchor,
    move_anchor,
    with_layout,
)
from stanslr.search.modes import Modes
from stanslr.structure.description import Structure
from stanslr.targets.base import Target
from stanslr.targets.custom import PythonTarget

_DEFAULT_FORM = "prior+interactions"
_ONLINE = OnlineSchedule(
    draws=8, c_mss=1.0, c_tol=5e-4, averaging_draws=16, memory=10, most_drift=0.02
)
_BATCH = BatchSchedule(least_draws=20, c_mss=2.0, c_tol=1e-4, most_iterations=400)
_WARM_UP_TOLERANCE = 10.0  # as a multiple of c_tol


@dataclass
class Run:
    """The chosen optimizer, and one trace over however many times it is called."""

    settings: Settings
    rng: np.random.Generator
    online: OnlineSchedule = _ONLINE
    batch: BatchSchedule = _BATCH
    default_optimizer: str = "online"
    trace: list[Step] = field(default_factory=list)

    @property
    def optimizer(self) -> str:
        return self.settings.optimizer or self.default_optimizer

    def optimize(
        self, model: BlockModel, choices: list[Choice], eta: Floats, *, warm_up: bool = False
    ) -> Optimum:
        precondition = self.settings.precondition
        if precondition is None:
            precondition = not model.is_hierarchical
        regression = BlockRegression(model, choices, precondition=precondition)

        def observe(step: Step) -> None:
            phase = "warm-up" if warm_up else step.phase
            self.trace.append(replace(step, iteration=len(self.trace) + 1, phase=phase))
            self.settings.report("fitting", None)

        schedule = self.online if self.optimizer == "online" else self.batch
        most = (self.settings.max_iterations or schedule.most_iterations) - len(self.trace)
        schedule = replace(schedule, most_iterations=most // 2 if warm_up else most)
        if warm_up:
            schedule = replace(schedule, c_tol=_WARM_UP_TOLERANCE * schedule.c_tol)
        if isinstance(schedule, BatchSchedule):
            if warm_up:
                schedule = replace(schedule, sample_multiples=schedule.sample_multiples[:1])
            return optimize_batch(regression, eta, self.rng, schedule, observe)
        schedule = replace(schedule, draws=max(schedule.draws, regression.n_min))
        if warm_up:
            schedule = replace(schedule, averaging_iterations=0, most_drift=None)
        return optimize_online(regression, eta, self.rng, schedule, observe)

    def solution(
        self, model: BlockModel, choices: list[Choice], optimum: Optimum, structure: Structure
    ) -> Solution:
        used = ", ".join(f"{f.name} {c.name}" for f, c in zip(model.forms, choices, strict=True))
        structure = replace(structure, notes=(*structure.notes, f"estimators: {used}"))
        q = BlockApproximation(model, optimum.eta)
        return Solution(q, structure, self.optimizer, optimum.converged, tuple(self.trace))


def needs_blocks(target: Target, settings: Settings) -> bool:
    """Whether the request or the target is one that only this engine serves."""
    if any(x is not None for x in (settings.structure, settings.estimator, settings.precondition)):
        return True
    return _needs_online(target) or (isinstance(target, PythonTarget) and bool(target.expectations))


def _needs_online(target: Target) -> bool:
    return isinstance(target, PythonTarget) and (target.is_discrete or target.is_stream)


@np.errstate(all="ignore")
def fit_blocks(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Solution, Modes]:
    """Fit roughly, anchor the model at that answer, add the interactions, and fit again."""
    run = Run(settings, rng, default_optimizer="online" if _needs_online(target) else "batch")
    if isinstance(target, PythonTarget):
        declarations = declare(target)
        _adapt_to_python(run, target)
    try:
        forms, anchor, scale, modes = _prepare(target, declarations, settings, rng)
        model = BlockModel(target, [replace(f, interactions=()) for f in forms], anchor, scale)
        eta = conditional_posteriors(model)
        if any(form.conditions_on for form in forms):
            choices = choose_estimators(model, _for_warm_up(settings), rng)
            eta = run.optimize(model, choices, eta, warm_up=True).eta
            model, eta = move_anchor(model, eta, forms, rng)
        choices = choose_estimators(model, settings.estimator, rng)
        optimum = run.optimize(model, choices, eta)
    finally:
        if isinstance(target, PythonTarget):
            target.use_all_batches()
    if isinstance(target, PythonTarget) and target.is_stream:
        averaged = sum(step.phase == "averaging" for step in run.trace)
        if averaged < run.online.averaging_iterations:  # some of the data counted for less
            optimum = replace(optimum, converged=False)
    if optimum.trace and not np.isfinite([s.mean_square_step for s in optimum.trace[-5:]]).any():
        raise FitError(
            f"The {run.optimizer} optimizer reached a q at whose draws the log density or its "
            "gradient is not finite. Check that the posterior is proper, or try other inits, "
            "the other optimizer or another structure."
        )
    structure = describe(_form_name(settings), forms, target, declarations)
    return run.solution(model, choices, optimum, structure), modes


@np.errstate(all="ignore")
def describe_blocks(target: Target, declarations: Mapping[str, Declaration]) -> Structure:
    """The structure that `fit_blocks` uses when none is asked for."""
    declarations = declare(target) if isinstance(target, PythonTarget) else declarations
    forms = _prepare(target, declarations, Settings(), np.random.default_rng(0))[0]
    return describe(_DEFAULT_FORM, forms, target, declarations)


def _form_name(settings: Settings) -> str:
    structure = settings.structure
    return "custom" if isinstance(structure, Mapping) else structure or _DEFAULT_FORM


def _for_warm_up(settings: Settings) -> str | Mapping[str, object] | None:
    """The start is too rough to judge conjugacy by, so a request for it waits for the anchor."""
    request = settings.estimator
    if isinstance(request, Mapping):
        return {name: value for name, value in request.items() if value != "analytic"}
    return None if request == "analytic" else request


def _prepare(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[list[BlockForm], Floats, Floats, Modes]:
    structure = _DEFAULT_FORM if settings.structure is None else settings.structure
    forms = choose_forms(target, declarations, structure, catalogue())
    anchor, scale, modes = find_anchor(target, declarations, settings.inits, rng)
    return [with_layout(form, target, anchor, scale, rng) for form in forms], anchor, scale, modes


def _adapt_to_python(run: Run, target: PythonTarget) -> None:
    if run.optimizer == "batch" and target.is_discrete:
        raise InputError(
            "The batch optimizer cannot fit discrete parameters: they make its natural gradient "
            'jump, which defeats the line search. Use optimizer="online".'
        )
    if run.optimizer == "batch" and target.is_stream:
        raise InputError(
            "The batch optimizer cannot fit a stream: it needs the same density at every step. "
            'Use optimizer="online".'
        )
    if target.is_stream:
        # One minibatch misplaces the posterior by √n_batches standard deviations, which keeps
        # the steps long. Averaging over whole passes cancels it, as every batch counts equally.
        batches = target.n_batches
        averaged = batches * max(-(-_ONLINE.averaging_iterations // batches), 2)
        run.online = replace(
            _ONLINE,
            c_mss=_ONLINE.c_mss * batches,
            c_tol=_ONLINE.c_tol * 10 * batches,
            most_iterations=_ONLINE.most_iterations + 2 * averaged,
            averaging_iterations=averaged,
            averaging_draws=None,
            most_drift=0.5 * batches,
        )
        target.next_batch()
