"""The form that needs no mode and no Hessian: a map, fitted on short chains."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.engine.loop import Goal, MapFit, fit_map
from stanslr.engine.mean_field import mean_field
from stanslr.errors import FitError
from stanslr.inference.initial import Initial
from stanslr.inference.problem import Observer
from stanslr.inference.solution import ChainDraws, Solution
from stanslr.language.declared import Declaration
from stanslr.sampling.chains import chain_count, draws_that_fit
from stanslr.structure.describe import describe
from stanslr.structure.description import Structure
from stanslr.structure.plan import Plan, plan_levels
from stanslr.targets.base import Target

_FIRST_POINTS = 128
_LEVEL_NAMES = {"independent": "", "dense": "dense ", "sparse": "sparse "}


@dataclass(frozen=True)
class ColdStart:
    """What is known of a posterior that has no q yet."""

    initial: Initial
    modes: tuple[Floats, ...] = ()


def start_map(
    target: Target,
    declarations: Mapping[str, Declaration],
    start: Approximation | ColdStart,
    rng: np.random.Generator,
) -> tuple[Plan, Floats]:
    """The levels, and points from which to begin: an earlier q's, or a rough mean-field fit's."""
    if isinstance(start, Approximation):
        points = accepted_draws(target, start, rng)
        low, high = np.quantile(points, [0.16, 0.84], axis=0)
        return plan_levels(target, declarations, points[0], (high - low) / 20, rng), points
    centre, sd = mean_field(target, start.initial, declarations, start.modes, rng)
    points = centre + sd * rng.standard_normal((2 * chain_count(target.dim), target.dim))
    for _ in range(40):
        if not (refused := ~np.isfinite(target.log_density(points))).any():
            break
        points[refused] = (points[refused] + centre) / 2
    points[refused] = start.initial.point
    # The chains take the first half. One that began far down a steep wall would stick there.
    points = points[np.argsort(-target.log_density(points), kind="stable")]
    return plan_levels(target, declarations, points[0], sd, rng), points


def accepted_draws(target: Target, q: Approximation, rng: np.random.Generator) -> Floats:
    """Without those far less likely than q supposes, where a chain could stick."""
    points, log_q = q.draw(min(_FIRST_POINTS, draws_that_fit(target.dim)), rng)
    log_ratio = np.nan_to_num(target.log_density(points) - log_q, nan=-np.inf, neginf=-np.inf)
    finite = log_ratio[np.isfinite(log_ratio)]
    if len(finite) < 1.2 * chain_count(target.dim):
        raise FitError("The program rejects nearly every draw from q, so the chains have no start.")
    return points[log_ratio >= np.quantile(finite, 0.1)]


def fit_map_from(
    target: Target,
    declarations: Mapping[str, Declaration],
    start: Approximation | ColdStart,
    goal: Goal,
    rng: np.random.Generator,
    observer: Observer | None = None,
) -> tuple[Plan, MapFit]:
    plan, points = start_map(target, declarations, start, rng)
    close = isinstance(start, Approximation)
    return plan, fit_map(target, plan, points, goal, rng, observer, points_are_close=close)


def map_solution(structure: Structure, fitted: MapFit, limit: str) -> Solution:
    draws = fitted.draws
    chains = ChainDraws(draws.points, float(draws.divergent.mean()), fitted.chances, limit)
    transport = fitted.chains.transport
    q = Mapped(
        replace(transport, low_rank=transport.low_rank.with_unit_variance(transport.n_globals))
    )
    return Solution(q, structure, "chains", chains.converged, fitted.trace, chains=chains)


def describe_plan(target: Target, declarations: Mapping[str, Declaration], plan: Plan) -> Structure:
    top = plan.coordinates.order[: plan.n_globals]
    known = describe(target, declarations, top, None, gaussian=False)
    sizes = (f"{_LEVEL_NAMES[stage.kind]}{len(stage.coordinates):,}" for stage in plan.stages)
    return replace(known, form="map", sparsity=f"levels of {', '.join(sizes)} coordinates")
