"""The loop that fits a map: run short chains in its coordinates, regress on them, and repeat."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats
from stanslr.inference.problem import Observer, Step
from stanslr.levels.field import Graph
from stanslr.levels.refit import Refitted, refit
from stanslr.levels.transport import Transport
from stanslr.sampling.chains import Chains, Draws, by_chain, chain_count, draws_that_fit
from stanslr.sampling.precision import chances_of_error, effective_size, has_trend
from stanslr.sampling.wide import WideStudent
from stanslr.structure.plan import Plan
from stanslr.targets.base import Target

_SHORTEST_WINDOW = 4  # iterations between refits
_GROWTH = 0.7  # a window's length, as a share of the draws that are kept
_FORGOTTEN = 0.2  # the share of older draws dropped at each window, as a poorer map made them
_ENOUGH_FOR_CHAINS = 800  # draws, beyond which a better map would hardly quicken them
_SMALL_MODEL = 200
_FEWEST_TRUSTED = 200  # draws, for their standard errors to mean anything


@dataclass(frozen=True)
class Goal:
    """When to stop, if the target's budget has not run out first."""

    risk: float = 0.01  # the chance that Monte Carlo error has spoiled any coordinate
    fewest_draws: int = 1100  # in a small model, whose long tails the chains visit only rarely
    rough_below_step: float = 0.0  # a map that allows no larger step is left to longer chains
    most_windows: float = np.inf
    may_jump: bool = True  # not where the chains are to stay in one of several modes


FOR_CHAINS = Goal(risk=0.3, fewest_draws=0, rough_below_step=np.inf)


@dataclass(frozen=True)
class MapFit:
    chains: Chains  # in the coordinates of the fitted map
    draws: Draws  # those that it was last fitted to
    chances: Floats  # of error, by coordinate of the program
    trace: tuple[Step, ...]


def fit_map(
    target: Target,
    plan: Plan,
    points: Floats,
    goal: Goal,
    rng: np.random.Generator,
    observer: Observer | None = None,
    *,
    points_are_close: bool = False,
) -> MapFit:
    """`points` place the first map and the chains. The program must accept them."""
    graphs = {i: Graph.of(s.pattern) for i, s in enumerate(plan.stages) if s.pattern is not None}
    reserve = sum(graph.cost for graph in graphs.values())
    chains = Chains(target, Transport.independent(plan, points), points[: chain_count(target.dim)])

    def regress(points: Floats, gradients: Floats, effective: float) -> Refitted | None:
        """Any map keeps the chains exact, so a regression that fails leaves the last in place."""
        try:
            fitted = refit(target, chains.transport, graphs, points, gradients, effective, rng)
        except np.linalg.LinAlgError:
            return None
        chains.use(fitted.transport)
        chains.wide = WideStudent.about(points) if goal.may_jump else None
        return fitted

    if points_are_close:
        regress(points, target.evaluate(points)[1], len(points))
    order, trace, thin = plan.coordinates.order, list[Step](), 1
    draws = chains.run(_SHORTEST_WINDOW, rng, adapting=True)
    while True:
        while trend := len(draws) > _SHORTEST_WINDOW and has_trend(draws, order[: plan.n_globals]):
            draws, thin = draws[-max(len(draws) // 2, _SHORTEST_WINDOW) :], 1
        effective, chances = effective_size(draws), np.ones(target.dim)
        fitted = regress(by_chain(draws.points), by_chain(draws.gradients), effective)
        if (
            fitted
            and draws.log_p.size >= min(_FEWEST_TRUSTED, draws_that_fit(target.dim) / 2)
            and not trend
        ):
            rows = [level.rows for level in fitted.transport.levels]
            chances[order] = chances_of_error(
                fitted.noise, fitted.gradient, chains.count, plan.n_globals, rows
            )
        del fitted
        misfit = float(np.mean(np.square(chains.position.force)))
        variance = float(chains.position.log_ratio.var(ddof=1))
        trace.append(
            Step(len(trace) + 1, "chains", draws.log_p.size, chains.step, misfit, variance)
        )
        if observer:
            observer(trace[-1])

        length = max(int(_GROWTH * len(draws)), _SHORTEST_WINDOW)
        draws_next = draws[round(_FORGOTTEN * len(draws)) :]
        if (len(draws_next) + length) * chains.count > draws_that_fit(target.dim):
            draws_next, length, thin = draws_next[1::2], max(length // 2, 2), 2 * thin
        spent = target.evaluations_left < reserve + _SHORTEST_WINDOW * thin * chains.greatest_cost
        rough = (
            draws.log_p.size * thin >= _ENOUGH_FOR_CHAINS and chains.step < goal.rough_below_step
        )
        explored = target.dim > _SMALL_MODEL or draws.log_p.size * thin >= goal.fewest_draws
        if (
            (explored and chances.sum() < goal.risk)
            or spent
            or rough
            or len(trace) >= goal.most_windows
        ):
            return MapFit(chains, draws, chances, tuple(trace))
        new = chains.run(length, rng, adapting=True, thin=thin, reserve=reserve)
        draws = Draws.joined([draws_next, new])
        del draws_next, new  # in a large model each is hundreds of megabytes
