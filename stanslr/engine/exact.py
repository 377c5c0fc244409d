"""Exact MCMC in the coordinates of a frozen map, run until it is healthy or has cost too much."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.engine.loop import FOR_CHAINS
from stanslr.engine.map_fit import accepted_draws, fit_map_from
from stanslr.inference.problem import Observer, Step
from stanslr.language.declared import Declaration
from stanslr.sampling.chains import Chains, chain_count
from stanslr.sampling.health import REFINED, Fault, find_faults
from stanslr.sampling.mixing import Mixing, measure_mixing
from stanslr.sampling.wide import WideStudent
from stanslr.targets.base import Target

_WARMUP = 15
_FEWEST_DRAWS = 1000
_TYPICAL_ESS = 800  # the worst of thousands of parameters is then within the accuracy rule
_CAUTIOUS_ACCEPTANCE = (0.92, 0.98)  # tried in turn
_POOLED_CHAINS = 4  # R-hat is noisy on many short chains, so they are joined end to end
_MOST_MEASURED = 200
_SLICE = 25  # iterations between reports of progress


@dataclass(frozen=True)
class ExactRun:
    """Draws by iteration and chain, and how healthy they are."""

    points: Floats
    log_p: Floats
    iterations: int
    divergent_share: float
    mixing: Mixing
    names: tuple[str, ...]  # of the columns in `mixing`: those that mix worst
    typical_ess: float
    cost: int  # in gradients

    @property
    def projected_cost(self) -> float:
        """Of a run long enough for the slowest column."""
        return self.cost * REFINED.ess / max(float(self.mixing.ess.min()), 1)

    @property
    def faults(self) -> list[Fault]:
        return find_faults(self.names, self.mixing, self.divergent_share, REFINED)

    @property
    def needs_shorter_steps(self) -> bool:
        return any(fault.kind == "divergent" for fault in self.faults)


def sample_exactly(
    target: Target,
    declarations: Mapping[str, Declaration],
    q: Approximation,
    n: int,
    rng: np.random.Generator,
    observer: Observer | None = None,
    *,
    has_fallback: bool = False,
    may_jump: bool = True,
) -> ExactRun:
    """At least `n` draws, beyond which it stops at the target's limit on evaluations.

    With a fallback, it stops as soon as it is plain that the limit would come first.
    """
    if isinstance(q, Mapped):
        starts = accepted_draws(target, q, rng)
        chains = Chains(target, q.transport, starts[: chain_count(target.dim)])
        chains.wide = WideStudent.about(starts) if may_jump else None
    else:
        goal = replace(FOR_CHAINS, may_jump=may_jump)
        chains = fit_map_from(target, declarations, q, goal, rng, observer)[1].chains
    length = -(-max(n, _FEWEST_DRAWS) // chains.count)
    for acceptance in (chains.acceptance, *_CAUTIOUS_ACCEPTANCE):
        chains.acceptance = acceptance
        chains.run(_WARMUP, rng, adapting=True)
        chains.run(2 * _WARMUP, rng, adapting=True)
        run = _until_mixed(target, chains, length, rng, observer, has_fallback)
        needed = max(2 * length * chains.greatest_cost, has_fallback * run.projected_cost)
        if not run.needs_shorter_steps or target.evaluations_left < needed:
            break
    return run


def _until_mixed(
    target: Target,
    chains: Chains,
    length: int,
    rng: np.random.Generator,
    observer: Observer | None,
    has_fallback: bool,
) -> ExactRun:
    """Lengthen the run by half at a time. Thinning keeps what is held below twice `length`."""
    points, log_p = np.empty((0, chains.count, target.dim)), np.empty((0, chains.count))
    thin, iterations, divergences, wanted = 1, 0, 0.0, length
    before = target.n_evaluations
    while True:
        while len(points) < wanted:
            draws = chains.run(min(wanted - len(points), _SLICE), rng, thin=thin)
            points, log_p = np.concatenate([points, draws.points]), np.vstack([log_p, draws.log_p])
            iterations += thin * len(draws)
            divergences += thin * float(draws.divergent.sum())
            if observer:
                observer(Step(iterations, "refining", log_p.size, chains.step, 0.0, 0.0))
        share = divergences / (iterations * chains.count)
        run = _measured(target, points, log_p, iterations, share, target.n_evaluations - before)
        kinds = {fault.kind for fault in run.faults}
        mixed = not kinds and run.typical_ess >= _TYPICAL_ESS
        can_retry = run.needs_shorter_steps and chains.acceptance < _CAUTIOUS_ACCEPTANCE[-1]
        needed = max(run.cost, has_fallback * run.projected_cost - run.cost)
        spent = target.evaluations_left < needed + _SLICE * thin * chains.greatest_cost
        if mixed or spent or can_retry or kinds == {"divergent"}:
            return run
        if len(points) >= 2 * length:
            points, log_p, thin = points[1::2], log_p[1::2], 2 * thin
        wanted = int(1.42 * len(points)) + 1


def _measured(
    target: Target,
    points: Floats,
    log_p: Floats,
    iterations: int,
    divergent_share: float,
    cost: int,
) -> ExactRun:
    def pooled(values: Floats) -> Mixing:
        return measure_mixing(values.swapaxes(0, 1).reshape(_POOLED_CHAINS, -1, values.shape[2]))

    slowest = _slowest(points)
    names, watched = [target.coordinate_name(int(i)) for i in slowest], points[:, :, slowest]
    if np.ptp(log_p) > 1e-9:  # it can be flat on the unconstrained scale
        names, watched = [*names, "lp__"], np.concatenate([watched, log_p[:, :, None]], axis=2)
    typical = float(np.median(pooled(points[:, :, :: -(-target.dim // 20)]).bulk_ess))
    return ExactRun(
        points, log_p, iterations, divergent_share, pooled(watched), (*names,), typical, cost
    )


def _slowest(points: Floats) -> Ints:
    """The coordinates whose chains differ most in centre or width. Ranking all would be dear."""
    means, variances = points.mean(axis=0), points.var(axis=0)
    within = variances.mean(axis=0) + 1e-300
    apart = means.var(axis=0) / within + (variances / within).var(axis=0) / 2
    return np.sort(np.argsort(-np.nan_to_num(apart, nan=np.inf))[:_MOST_MEASURED])
