"""Run an optimizer on one mode, enriching the top while that pays."""

from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from stanslr._arrays import Ints
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.top import Terms, Top
from stanslr.inference.batch import BatchSchedule, optimize_batch
from stanslr.inference.online import OnlineSchedule, optimize_online
from stanslr.inference.problem import Optimum, Step
from stanslr.inference.regression import HierarchicalRegression, Quality
from stanslr.inference.solution import Settings
from stanslr.inference.start import Start
from stanslr.targets.base import Target

_MOST_TERMS = 400
_GOOD_MISFIT = 0.04
_AVERAGED = 4


@dataclass(frozen=True)
class Trained:
    q: Hierarchical
    quality: Quality
    converged: bool
    trace: tuple[Step, ...]


def train(
    target: Target, top: Ints, start: Start, settings: Settings, rng: np.random.Generator
) -> Trained:
    ladder = _ladder(len(top))
    q = Hierarchical(top, Top(start.frame, ladder[0], np.zeros(len(ladder[0]))), start.conditional)
    best: Trained | None = None
    trace: tuple[Step, ...] = ()
    for terms in ladder:
        q = replace(q, top=Top(start.frame, terms, terms.carried(q.top.terms, q.top.eta)))
        regression = HierarchicalRegression(target, q)
        left = None if settings.max_iterations is None else settings.max_iterations - len(trace)
        if best is not None and left is not None and left < 2 * _AVERAGED:
            break
        optimum = _optimize(regression, settings, left, rng, again=best is not None)
        trace += tuple(replace(s, iteration=s.iteration + len(trace)) for s in optimum.trace)
        recent = regression.history[-(_AVERAGED if settings.optimizer != "batch" else 1) :]
        quality = Quality(
            fmean(r.elbo for r in recent),
            fmean(r.residual_variance for r in recent),
            fmean(r.top_misfit for r in recent),
        )
        q = regression.approximation(optimum.eta)
        if best is None or quality.top_misfit < 1.5 * best.quality.top_misfit:
            best = Trained(q, quality, optimum.converged, trace)
        if quality.top_misfit < _GOOD_MISFIT and optimum.converged:
            break
    assert best is not None
    if start.conditional is not None:
        start.conditional.newton.learning = False
    return replace(best, trace=trace)


def _ladder(dim: int) -> list[Terms]:
    """The first set of terms, then the richest that stays affordable."""
    if dim > 12:
        return [Terms.of(dim, 0)]
    first = Terms.of(dim, 2 if dim <= 3 else 1 if dim <= 6 else 0)
    return [first, Terms.of(dim, 3 if dim <= 7 else 2)]


def _optimize(
    regression: HierarchicalRegression,
    settings: Settings,
    most_iterations: int | None,
    rng: np.random.Generator,
    *,
    again: bool,
) -> Optimum:
    if settings.optimizer == "batch":
        batch = BatchSchedule(
            least_draws=40,
            c_mss=2.0,
            c_tol=2e-3,
            most_iterations=most_iterations or 24,
            most_trials=3,
        )
        return optimize_batch(regression, regression.start, rng, batch, settings.observer)
    draws = max(regression.n_min // 2, 24) * (2 if again else 1)
    online = OnlineSchedule(
        draws=draws,
        c_mss=1.0,
        c_tol=0.01,
        least_iterations=3,
        most_iterations=most_iterations or 24,
        averaging_iterations=_AVERAGED,
        step_offset=4.0,
        memory=2,
    )
    return optimize_online(regression, regression.start, rng, online, settings.observer)
