"""The third stage: chains find the posterior, while the map and their step are fitted to them.

Neither is fixed meanwhile, so none of these draws is returned, and none judges q.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stanslr.diagnostics.assessment import Reason
from stanslr.engine.context import Context
from stanslr.engine.estimate import Estimate, Mode
from stanslr.engine.impropriety import check_proper, check_spread
from stanslr.engine.proposal import refit_to_chains
from stanslr.errors import FitError
from stanslr.levels.regression import points_needed
from stanslr.sampling.adaptation import StepAdaptation
from stanslr.sampling.chains import QUARTER_TURN, Chains, Draws, Starts, by_chain, draws_that_fit
from stanslr.sampling.jumps import WideStudent
from stanslr.sampling.precision import has_trend
from stanslr.sampling.sampler import FixedTuning, Sampler
from stanslr.search.priors import Priors
from stanslr.targets.base import Target
from stanslr.targets.messages import mend

_FEW_CHAINS, _MANY_CHAINS = 8, 20  # both divide the usual numbers of draws
_MOST_FOR_MANY = 200  # coordinates
_WORK_AHEAD = 3.0  # a refit is worth a try while so many times the work so far is still to do
_FIRST_WINDOW, _GROWTH = 8, 1.5  # iterations between refits
_FIRST_COST = 400  # evaluations, since a refit on fewer points would make q worse
_DRAWS_A_POINT = 2.5  # of chains, for each independent point that a regression needs
_FIRST_STEPS, _MOST_STEPS = 12, 256  # in a trajectory; a better map is the cheaper cure at first
_TUNING_MOVES = 80  # to fit the step to the last map
_COLLAPSE = 4.0  # a factor by which a new map shortens the step, beyond which the old is tried
_REMEMBERED = 800  # draws of a discarded run, so few that those of a visit to a tail still count
_VISITS = 2  # to the tails that the chains have not found by themselves
_OVERDUE = 10_000  # evaluations, after which an improper posterior is a likely cause
_MOST_OF_BUDGET = 1 / 3


@dataclass(frozen=True)
class Tuned:
    """All that chains need to go on."""

    estimate: Estimate
    starts: Starts
    tuning: FixedTuning
    wide: WideStudent | None = None
    beyond: Starts | None = None  # in the tails that a whole run of these chains has missed

    @classmethod
    def first(cls, context: Context, mode: Mode) -> Self:
        """Starts by weight and without replacement, so that none sticks far down a steep wall."""
        weighted = mode.best.weighted
        assert weighted is not None
        if not len(rows := np.flatnonzero(weighted.is_accepted)):
            reason = context.target.last_rejection() or "the log density is not finite"
            raise FitError(f"The program rejected every draw ({reason}). {mend(reason)}")
        # Each chain must warm up, but where a gradient is cheap many cost little more than one.
        is_cheap = context.target.dim <= _MOST_FOR_MANY and not context.target.has_solver
        count = _MANY_CHAINS if is_cheap else _FEW_CHAINS
        keys = (weighted.log_p - weighted.log_proposal)[rows] + context.rng.gumbel(size=len(rows))
        rows = np.resize(rows[np.argsort(-keys)[: max(len(rows) // 2, 1)]], count)
        starts = Starts(weighted.points[rows], weighted.log_p[rows], weighted.gradients[rows])
        step = float(np.clip(max(weighted.misfit, 1e-3) ** -0.35, 0.15, 1.2))
        tuned = cls(mode.best, starts, FixedTuning(step, _FIRST_STEPS))
        missed = mode.tails.missed_by(weighted.points[weighted.is_accepted])
        return tuned.with_some_at(mode.tails.starts_in(missed))

    def moved_on(self, estimate: Estimate, sampler: Sampler) -> Self:
        """With a better map, to where this sampler's chains stand."""
        # Even a mode among several now gets jumps, since its chains may be crossing to another.
        wide = WideStudent.about(by_chain(sampler.draws.points))
        estimate = replace(estimate, warming=sampler.draws.thinned(_REMEMBERED))
        return replace(self, estimate=estimate, starts=sampler.chains.places, wide=wide)

    def with_some_at(self, others: Starts | None) -> Self:
        return replace(self, starts=self.starts.with_some_at(others)) if others else self

    def chains(self, context: Context) -> Chains:
        return Chains(context.target, self.estimate.transport, self.starts, self.wide)


class WarmUp:
    """`n_draws` is how many the sampler is likely to need, and so what a better map is worth."""

    def __init__(
        self, context: Context, mode: Mode, priors: Priors, n_draws: int, *, may_jump: bool
    ) -> None:
        self._context, self._priors = context, priors
        self._keep, self._tails = mode.keep, mode.tails
        self._n_draws, self._may_jump = n_draws, may_jump

    def run(self, tuned: Tuned) -> Tuned | None:
        """None, if the chains run off without end, or the user allows no more refits."""
        context = self._context
        steps = min(QUARTER_TURN / tuned.tuning.step + 1, tuned.tuning.most_steps)
        context.settings.report("running chains", self._n_draws * steps)
        span, transport, n_chains = self._span(), tuned.estimate.transport, len(tuned.starts.log_p)
        if transport.is_computed and n_chains == _FEW_CHAINS:
            # Draws have only its scales to teach, which the sampler's first look will do.
            tuned, draws = self._advance(tuned, _FIRST_WINDOW)
            tuned = replace(tuned, estimate=self._keep(replace(tuned.estimate, warming=draws[2:])))
            is_quick = tuned.tuning.step * _FIRST_STEPS > 2 * QUARTER_TURN
            if is_quick and not self._has_trend(tuned.estimate, draws[2:]):
                return _ready(tuned)
        needed = _DRAWS_A_POINT * max(map(points_needed, transport.regressed), default=0)
        window = max(int(max(_FIRST_COST / steps, needed) / n_chains), _FIRST_WINDOW)
        settled = self._settle(tuned, window, *span)
        return settled and self._finish(settled, span)

    def resume(self, tuned: Tuned) -> Tuned | None:
        """With a map that has just been fitted to a run of settled chains."""
        if self._ends_with(check_proper, tuned.estimate):
            return None
        new, sampler = self._finish(tuned, self._span()), tuned.estimate.sampler
        if not (new and sampler) or tuned.beyond or new.tuning.step * _COLLAPSE > tuned.tuning.step:
            return new
        # One far draw can make a map look better, though it is worse everywhere else.
        estimate = new.estimate.with_map(sampler.chains.space.transport)
        old = self._with_step_fitted(replace(new, estimate=estimate, tuning=tuned.tuning))
        return max(new, old, key=lambda each: each.tuning.step)

    def _span(self) -> tuple[int, float]:
        count, left = self._context.target.n_evaluations, self._context.target.evaluations_left
        return count, count + _MOST_OF_BUDGET * left

    def _finish(self, settled: Tuned, span: tuple[int, float]) -> Tuned | None:
        """Visit the tails that the chains have missed, and fit the step to the last map."""
        for _ in range(_VISITS):
            if not (beyond := self._unvisited_tails(settled)):
                break
            if self._ends_with(check_proper, settled.estimate):
                return None
            if not (moved := self._settle(settled.with_some_at(beyond), _FIRST_WINDOW, *span)):
                return None
            settled = moved
        return self._with_step_fitted(settled)

    def _with_step_fitted(self, tuned: Tuned) -> Tuned:
        return self._advance(_ready(tuned), _TUNING_MOVES // len(tuned.starts.log_p))[0]

    def _settle(self, tuned: Tuned, window: int, first: int, last: float) -> Tuned | None:
        """Windows of draws, each followed by a refit, until the chains and the map stand still.

        `first` and `last` are the counts of evaluations at which the warm-up began, and must end.
        """
        context, target = self._context, self._context.target
        pool = tuned.estimate.warming
        room = draws_that_fit(target.dim) // len(tuned.starts.log_p)
        while not context.is_out_of_iterations:
            before = target.n_evaluations
            tuned, draws = self._advance(tuned, min(window, room))
            ahead = (target.n_evaluations - before) / draws.log_p.size * self._n_draws
            ahead *= max(QUARTER_TURN / tuned.tuning.step / tuned.tuning.most_steps, 1)
            # The starts are q's own draws, and earlier windows had a poorer map.
            pool = Draws.joined([pool[len(pool) // 3 :], draws])[-room:] if pool else draws[2:]
            is_moving = self._has_trend(tuned.estimate, pool)
            pool = pool[-max(len(pool) // 2, _FIRST_WINDOW) :] if is_moving else pool
            estimate = self._keep(replace(tuned.estimate, warming=pool))
            if self._ends_with(check_spread, replace(estimate, warming=draws, sampler=None)):
                return None
            is_overdue = not is_moving and target.n_evaluations - first > _OVERDUE
            if is_overdue and self._ends_with(check_proper, estimate):
                return None
            refitted = refit_to_chains(context, estimate, pool, tuned.tuning.step)
            if refitted.gain:
                estimate = self._keep(estimate.with_map(refitted.better))
            most_steps = min(int(1.3 * tuned.tuning.most_steps), _MOST_STEPS)
            wide = WideStudent.about(by_chain(pool.points)) if self._may_jump else None
            tuned = Tuned(estimate, tuned.starts, FixedTuning(tuned.tuning.step, most_steps), wide)
            is_early = refitted.gain and ahead > _WORK_AHEAD * (target.n_evaluations - first)
            if not (is_moving or refitted.is_large or is_early) or target.n_evaluations > last:
                return tuned
            window = int(window * (1 if is_moving or refitted.is_large else _GROWTH) + 1)
        return None

    def _advance(self, tuned: Tuned, iterations: int) -> tuple[Tuned, Draws]:
        chains = tuned.chains(self._context)
        adaptation = StepAdaptation(tuned.tuning.step, tuned.tuning.most_steps)
        draws = chains.advance(iterations, adaptation, self._context.rng)
        return replace(tuned, starts=chains.places, tuning=adaptation.frozen()), draws

    def _ends_with(
        self, check: Callable[[Target, Priors, Estimate], list[Reason]], estimate: Estimate
    ) -> bool:
        if reasons := check(self._context.target, self._priors, estimate):
            self._keep(replace(estimate, reasons=(*reasons,)))
        return bool(reasons)

    def _has_trend(self, estimate: Estimate, draws: Draws) -> bool:
        transport = estimate.transport
        return has_trend(draws.thinned(1600), transport.coordinates.order[: transport.n_leading])

    def _unvisited_tails(self, tuned: Tuned) -> Starts | None:
        """Few chains cannot spare some for a tail that a short window happens to have missed."""
        if tuned.beyond or len(tuned.starts.log_p) == _FEW_CHAINS:
            return tuned.beyond
        estimate = tuned.estimate
        assert estimate.warming is not None
        draws = by_chain(estimate.warming.points)
        return self._tails.starts_in(self._tails.weigh(estimate.transport, estimate.scale, draws))


def _ready(tuned: Tuned) -> Tuned:
    """With whole trajectories. A stuck chain starts afresh, and its tail is weighed again later."""
    assert tuned.estimate.warming is not None
    moves = np.ptp(tuned.estimate.warming.points[-_FIRST_WINDOW:], axis=0).any(axis=1)
    rows = np.arange(len(moves))
    if moves.any():
        rows[~moves] = np.resize(rows[moves], (~moves).sum())
    starts = Starts(*(part[rows] for part in tuned.starts))
    return replace(tuned, starts=starts, tuning=replace(tuned.tuning, most_steps=_MOST_STEPS))
