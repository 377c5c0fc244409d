"""The steps of a fit, in order: find an answer, draw from it, and record both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stanslr.api.drawing import Allowance, check_room, drawn, raise_interrupt
from stanslr.api.fit import carrying_the_fit
from stanslr.api.options import Request
from stanslr.api.progress import Progress
from stanslr.api.refinement import refine
from stanslr.api.resources import working_on
from stanslr.api.warm import warm_start
from stanslr.engine.driver import Driver
from stanslr.language.declared import Declaration
from stanslr.paper.fit import needs_blocks
from stanslr.results.origin import Origin, Recipe
from stanslr.results.record import Record
from stanslr.results.summary import warn_unless_good as warn_unless_good
from stanslr.targets.base import Target
from stanslr.targets.stan import StanTarget


@dataclass(frozen=True)
class Posterior:
    """A loaded model."""

    name: str
    target: Target
    recipe: Recipe | None
    declarations: Mapping[str, Declaration]


@carrying_the_fit()
def run_fit(posterior: Posterior, request: Request) -> Record:
    target, keep = posterior.target, request.keep
    column_names = target.column_names(keep)
    check_room(target, request.draws, len(column_names))
    fit_rng, draw_rng = np.random.default_rng(request.seed).spawn(2)
    allowance = Allowance.of(request.max_evaluations, request.time_limit)
    with working_on(target) as cost, Progress(request.progress, target) as progress:
        settings = request.settings(progress.report)
        settings, earlier, hints = warm_start(target, settings, request.inits)
        driver = Driver(target, posterior.declarations, settings, allowance.budget, fit_rng)
        outcome = driver.fit(earlier, hints)
        progress.report("drawing", 0)
        outcome, fields = drawn(target, outcome, request.draws, keep, allowance, draw_rng)
        q = outcome.answer.solution.approximation
        record = Record(
            origin=Origin.live(posterior.name, posterior.recipe, target, q),
            column_names=column_names,
            keep=keep,
            seed=request.seed,
            cost=cost(),
            empty_variables=_empty_variables(target, keep),
            **fields,
        )
        raise_interrupt(outcome, record)
        method = request.later_refinement(needs_blocks(target, settings), record.assessment.verdict)
        if method is None or outcome.is_stopped:
            return record
        left = allowance.less(record.cost.n_gradients)
        return refine(record, method, request.draws, request.seed, left, progress.report)


def _empty_variables(target: Target, keep: Sequence[str] | None) -> dict[str, tuple[int, ...]]:
    shapes = {variable.name: variable.shape for variable in target.variables if not variable.size}
    shapes = target.empty_variables if isinstance(target, StanTarget) else shapes
    return {name: shape for name, shape in shapes.items() if keep is None or name in keep}
