"""The default fit: the Laplace form where its draws prove it right, and otherwise a map."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from stanslr.approximation.base import Approximation
from stanslr.diagnostics.assessment import Assessment
from stanslr.engine.loop import Goal
from stanslr.engine.map_fit import ColdStart, describe_plan, fit_map_from, map_solution, start_map
from stanslr.engine.sign_modes import find_sign_modes
from stanslr.errors import FitError
from stanslr.inference.initial import Initial, find_initial
from stanslr.inference.laplace.fit import differing, fit_laplace
from stanslr.inference.laplace.modes import find_modes
from stanslr.inference.laplace.start import Start
from stanslr.inference.laplace.training import greatest_usable_variance
from stanslr.inference.problem import Observer
from stanslr.inference.sampling import Sample
from stanslr.inference.solution import Finding, Settings, Solution
from stanslr.language.declared import Declaration
from stanslr.sampling.chains import by_chain
from stanslr.structure.analysis import analyze
from stanslr.structure.describe import describe
from stanslr.structure.description import Structure
from stanslr.structure.hierarchy import propose_tops
from stanslr.targets.base import Target, TooCostlyError
from stanslr.targets.messages import mend

JUDGED_DRAWS = 1000  # the verdict's thresholds are set for this many
_KEPT_FOR_JUDGING = 3000  # evaluations: those draws, any that are refused, and the probes
_KEPT_FOR_SIGNS = 2000  # about five mean-field fits
_KEPT_FOR_MAP = 20_000  # enough for most maps, with the two above
_POOR_STEP = 0.15  # ten gradients a draw: such a q seldom passes, and would be refined anyway
_WALLED_SHARE = 0.5  # of draws rejected, past which nearly every trajectory would be
_LARGEST_MAP = 100_000  # beyond this, chains are only for when nothing else can be had
_FAILURES = (FitError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    sample: Sample
    assessment: Assessment


Judge: TypeAlias = Callable[[Solution, Sample | None], Outcome]  # draws the sample if it has none


def fit_default(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    judge: Judge,
    rng: np.random.Generator,
) -> Outcome:
    initial = find_initial(target, settings.inits, rng)
    modes, first = _try_laplace(target, declarations, initial, settings, judge, rng)
    earlier = first.solution.trace if first else ()
    windows = (settings.max_iterations or np.inf) - len(earlier)
    if first and (windows < 1 or _is_final(first, target.dim)):
        return first

    cold = ColdStart(initial, tuple(mode.point for mode in modes[:1]))
    start = first.solution.approximation if first else cold
    goal = Goal(rough_below_step=_POOR_STEP * settings.will_refine, most_windows=windows)
    try:
        with target.limited_to(target.evaluations_left - _KEPT_FOR_JUDGING):
            solution = _fit_map(target, declarations, start, goal, settings.observer, rng)
        if len(modes) > 1:
            missed = Finding("many modes", differing(target, modes))
            solution = replace(solution, findings=(missed,))
        steps = enumerate([*earlier, *solution.trace], start=1)
        solution = replace(solution, trace=tuple(replace(s, iteration=i) for i, s in steps))
        second = judge(solution, None)
    except TooCostlyError:  # each rejected draw is replaced, at a further evaluation
        if first:
            return first
        reason = target.last_rejection() or "the log density is not finite"
        raise FitError(f"The program rejected most draws ({reason}). {mend(reason)}") from None
    if first and second.assessment.reasons:
        # The chains may show that the first q was right, although its own draws could not.
        shared = {name: getattr(solution, name) for name in ("chains", "trace", "findings")}
        with suppress(TooCostlyError):
            again = judge(replace(first.solution, **shared), first.sample)
            return second if again.assessment.reasons else again
    return second


def _try_laplace(
    target: Target,
    declarations: Mapping[str, Declaration],
    initial: Initial,
    settings: Settings,
    judge: Judge,
    rng: np.random.Generator,
) -> tuple[list[Start], Outcome | None]:
    """The modes that were found, and the best fit about them if any was worth judging."""
    modes: list[Start] = []
    tried: list[Outcome] = []
    steps = np.full(target.dim, initial.radius)
    for top in propose_tops(target, declarations, initial.point, steps):
        if len(modes) > 1:
            break  # modes that could not be weighed must be reported, and another top may miss them
        with suppress(*_FAILURES):
            with target.limited_to(_laplace_allowance(target)):
                modes = find_modes(target, declarations, top, initial, rng)
                fitted = fit_laplace(target, declarations, top, modes, settings, rng)
            variance = min(quality.residual_variance for quality in fitted.qualities)
            # The variance is infinite where most draws were rejected, which tells nothing yet.
            if greatest_usable_variance(target.dim) < variance < np.inf:
                continue
            # Each draw may need Newton's method. Without a conditional only rejections add cost,
            # and a map would meet those too.
            spare = target.evaluations_left - _KEPT_FOR_MAP
            with target.limited_to(spare if len(top) == target.dim else _laplace_allowance(target)):
                tried.append(judge(fitted, None))
            if _is_final(tried[-1], target.dim) or settings.max_iterations:
                return modes, tried[-1]
            modes = modes[:1]  # any others had no weight, or the verdict would have been final
    return modes, max(tried, key=lambda outcome: outcome.assessment.elbo, default=None)


def _fit_map(
    target: Target,
    declarations: Mapping[str, Declaration],
    start: Approximation | ColdStart,
    goal: Goal,
    observer: Observer | None,
    rng: np.random.Generator,
) -> Solution:
    with target.limited_to(target.evaluations_left - _KEPT_FOR_SIGNS):
        plan, fitted = fit_map_from(target, declarations, start, goal, rng, observer)
    limit = "their limit on evaluations"
    if len(fitted.trace) >= goal.most_windows:
        limit = "max_iterations"
    solution = map_solution(describe_plan(target, declarations, plan), fitted, limit)
    with suppress(*_FAILURES):
        findings = find_sign_modes(target, declarations, by_chain(fitted.draws.points), rng)
        solution = replace(solution, findings=findings)
    return solution


def _laplace_allowance(target: Target) -> float:
    """About what a map would cost. Small models add its overhead, and large ones its warm-up."""
    usual = 12_000 if target.dim <= 100 else 6_000 if target.dim <= 5_000 else 18_000
    return min(usual, target.evaluations_left - _KEPT_FOR_MAP)


def _is_final(outcome: Outcome, dim: int) -> bool:
    """Chains mend neither an improper posterior nor several modes, and stick at a `reject`."""
    reasons = outcome.assessment.reasons
    beyond_chains = any(reason.lasting for reason in reasons) or dim > _LARGEST_MAP
    return not reasons or beyond_chains or outcome.sample.rejected_share > _WALLED_SHARE


def first_structure(
    target: Target, declarations: Mapping[str, Declaration], rng: np.random.Generator
) -> Structure:
    initial = find_initial(target, None, rng)
    steps = np.full(target.dim, initial.radius)
    for top in propose_tops(target, declarations, initial.point, steps)[:1]:
        if len(top) == target.dim:
            return describe(target, declarations, top, None, gaussian=False)
        with suppress(TooCostlyError):
            found = analyze(target, top, initial.point, steps, rng)
            lower = (found.split, found.layout)
            return describe(target, declarations, top, lower, gaussian=found.quadratic)
    return describe_plan(
        target, declarations, start_map(target, declarations, ColdStart(initial), rng)[0]
    )
