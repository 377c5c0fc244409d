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
from stanslr.errors import StanslrWarning
from stanslr.inference.driver import fit_approximation
from stanslr.inference.sampling import draw_sample
from stanslr.language.declared import Declaration
from stanslr.results.memory import check_memory
from stanslr.results.origin import Origin, Recipe
from stanslr.results.record import Record
from stanslr.results.summary import verdict_text
from stanslr.targets.base import Target
from stanslr.targets.stan import StanTarget

# The verdict's thresholds are set for this many draws, so it gets them however few are kept.
_LEAST_JUDGED_DRAWS = 1000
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
    fit_rng, draw_rng, verdict_rng = np.random.default_rng(request.seed).spawn(3)
    with (
        working_on(target) as cost,
        Progress(request.progress, bool(request.refine), timeout) as progress,
    ):
        settings = request.settings(progress.observe)
        solution = fit_approximation(target, dict(posterior.declarations), settings, fit_rng)
        q = solution.approximation
        progress.enter("drawing")
        sample = draw_sample(target, q, request.draws, draw_rng, keep)
        progress.enter("checking")
        judged = sample
        if request.draws < _LEAST_JUDGED_DRAWS:
            judged = draw_sample(target, q, _LEAST_JUDGED_DRAWS, verdict_rng, keep=())
        assessment = assess(target, solution, judged, verdict_rng)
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
        progress.enter("refining")
        method = request.refine if isinstance(request.refine, str) else "auto"
        return run_refinement(record, method, request.draws, request.seed)


def run_refinement(record: Record, method: str, n: int, seed: int) -> Record:
    from stanslr.validation.refine import refine

    check_room(record.target, n, len(record.column_names))
    with working_on(record.target):
        return refine(record, method=method, draws=n, seed=seed)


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
    shapes = target.empty_variables if isinstance(target, StanTarget) else {}
    return {name: shape for name, shape in shapes.items() if keep is None or name in keep}
