"""The steps of a fit, in order: optimize, draw, judge, and refine where asked."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stanslr.api.options import Request
from stanslr.api.progress import Progress
from stanslr.api.resources import working_on
from stanslr.diagnostics.verdict import assess
from stanslr.engine.default import JUDGED_DRAWS, Outcome
from stanslr.engine.driver import fit_approximation
from stanslr.errors import StanslrWarning
from stanslr.inference.sampling import Sample, draw_sample
from stanslr.inference.solution import Solution
from stanslr.language.declared import Declaration
from stanslr.results.memory import check_memory
from stanslr.results.origin import Origin, Recipe
from stanslr.results.record import Record
from stanslr.results.summary import verdict_text
from stanslr.targets.base import Target
from stanslr.targets.stan import StanTarget

_MOST_JUDGED_COLUMNS = 20_000
_WORKING_COLUMNS = 2000  # bounds the unconstrained coordinates that a sample holds


@dataclass(frozen=True)
class Posterior:
    """A loaded model."""

    name: str
    target: Target
    recipe: Recipe | None
    declarations: Mapping[str, Declaration]


def run_fit(posterior: Posterior, request: Request, timeout: float | None = None) -> Record:
    target, keep = posterior.target, request.keep
    column_names = target.column_names(keep)
    check_room(target, request.draws, len(column_names))
    fit_rng, draw_rng = np.random.default_rng(request.seed).spawn(2)
    # A user who asks for few draws of very many columns may have no room for more.
    fits = request.draws >= JUDGED_DRAWS or len(column_names) <= _MOST_JUDGED_COLUMNS
    judged_keep = keep if fits else ()
    with (
        working_on(target) as cost,
        Progress(request.progress, bool(request.refine), timeout) as progress,
    ):

        def judge(solution: Solution, judged: Sample | None) -> Outcome:
            q = solution.approximation
            progress.enter("drawing")
            judged = judged or draw_sample(target, q, JUDGED_DRAWS, draw_rng, judged_keep)
            progress.enter("checking")
            return Outcome(
                solution, judged, assess(target, solution, judged, judged_keep, draw_rng)
            )

        settings, declarations = request.settings(progress.observe), posterior.declarations
        outcome = fit_approximation(target, dict(declarations), settings, judge, fit_rng)
        solution, sample, assessment = outcome.solution, outcome.sample, outcome.assessment
        q = solution.approximation
        if request.draws != JUDGED_DRAWS or judged_keep != keep:
            progress.enter("drawing")
            sample = draw_sample(target, q, request.draws, draw_rng, keep)
        record = Record(
            origin=Origin.live(posterior.name, posterior.recipe, target, q),
            sample=sample,
            column_names=column_names,
            keep=keep,
            assessment=assessment,
            structure=solution.structure,
            optimizer=solution.optimizer,
            converged=bool(solution.converged),
            trace=solution.trace,
            seed=request.seed,
            cost=cost(),
            variational_assessment=assessment,
            empty_variables=_empty_variables(target, keep),
        )
        if not request.refine or (request.refine == "auto" and assessment.verdict == "good"):
            return record
        method = request.refine if isinstance(request.refine, str) else "auto"
        return _refined(record, method, request.draws, request.seed, progress)


def run_refinement(record: Record, method: str, n: int, seed: int) -> Record:
    check_room(record.target, n, len(record.column_names))
    with working_on(record.target), Progress(None, refining=True) as progress:
        return _refined(record, method, n, seed, progress)


def _refined(record: Record, method: str, n: int, seed: int, progress: Progress) -> Record:
    from stanslr.validation.refine import refine

    progress.enter("refining")
    return refine(record, method=method, draws=n, seed=seed, observer=progress.observe)


def draw_again(record: Record, n: int, seed: int) -> Record:
    """A variational record with fresh draws from its q."""
    check_room(record.target, n, len(record.column_names))
    with working_on(record.target) as cost:
        rng = np.random.default_rng(seed)
        sample = draw_sample(record.target, record.approximation, n, rng, record.keep)
        return dataclasses.replace(record, sample=sample, cost=record.cost + cost())


def check_room(target: Target, n_draws: int, n_columns: int) -> None:
    numbers = n_draws * (n_columns + min(target.dim, _WORKING_COLUMNS) + 2)
    subject = f"{n_draws:,} draws of {n_columns:,} columns"
    check_memory(8 * numbers, subject, "Ask for fewer draws, or choose variables with keep.")


def warn_unless_good(record: Record, stacklevel: int = 3) -> None:
    """By default the warning points at the line that called our caller."""
    if record.assessment.verdict != "good":
        message = f"{record.origin.name}: {verdict_text(record)}"
        warnings.warn(message, StanslrWarning, stacklevel=stacklevel)


def _empty_variables(target: Target, keep: Sequence[str] | None) -> dict[str, tuple[int, ...]]:
    shapes = {variable.name: variable.shape for variable in target.variables if not variable.size}
    shapes = target.empty_variables if isinstance(target, StanTarget) else shapes
    return {name: shape for name, shape in shapes.items() if keep is None or name in keep}
