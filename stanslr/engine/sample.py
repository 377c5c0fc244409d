"""The fourth stage: exact draws from a frozen map and step, which judge q or take its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.checks.accuracy import check_precision
from stanslr.diagnostics.checks.mixing import check_failures
from stanslr.engine.build import check_own_tails, with_walked_tails
from stanslr.engine.context import Context
from stanslr.engine.estimate import Estimate, Mode
from stanslr.engine.proposal import Comparison, refit_to_chains
from stanslr.engine.warm_up import Tuned
from stanslr.sampling.chains import QUARTER_TURN, draws_that_fit
from stanslr.sampling.health import Health
from stanslr.sampling.precision import chances_of_error
from stanslr.sampling.sampler import Sampler

LAST_LOOK = 100  # of q's own draws once the chains have ended, for which room is kept
_FEWEST_RETURNED = 1000  # however few are asked for, since they must show that they have mixed
_SMALL_MODEL, _FIRST_IF_LARGE = 200, 240  # coordinates; draws
_AIM = 0.01  # the chance that noise has spoiled any coordinate of q, at which q is judged
_FURTHER = (1.2, 2.0)  # the least and most by which a run grows before it is looked at again
# Factors on the length of run that seems needed. The second is where each look refits a large q.
_MARGIN, _MARGIN_IF_REFITTING = 1.1, 1.4
_WORTH_A_REFIT = 2.5  # the shortfall from which a better map is likely to repay a new run
_DEAR_STEPS, _EARLY_ITERATIONS = 50, 4  # in a trajectory; those after which such a run is looked at
_SLOW_RUN = 4  # times the draws wanted; chains that needed more have met what q cannot follow
_BY_CHANCE = 5.0
_PATIENCE, _HOPELESS = 30_000, 2.0  # after so many evaluations, a run this far out of reach ends


def first_count(dim: int) -> int:
    """The draws after which q may be judged. A small model's long tails are seldom visited."""
    return _FEWEST_RETURNED if dim <= _SMALL_MODEL else _FIRST_IF_LARGE


@dataclass(frozen=True)
class Attempt:
    """The terms of a run. Any after the first follows one whose draws were discarded."""

    count: int  # no fewer than that one had, or the runs that miss a tail would be those that end
    may_clear_q: bool
    spent: int = 0  # evaluations, on those before it
    revisits_left: int = 2  # to tails that a whole run has missed
    follows_hopeless: bool = False
    step_factor: float = 1.0  # on the tuned step, which is shortened where trajectories fail


class Restart(NamedTuple):
    """A run's draws are discarded, and the warm-up goes on from what they have taught."""

    tuned: Tuned
    attempt: Attempt


class Sampling:
    """One frozen run. It ends with an answer, or with a better map for the next attempt."""

    def __init__(self, context: Context, mode: Mode, tuned: Tuned, attempt: Attempt) -> None:
        self._context, self._attempt, self._keep = context, attempt, mode.keep
        self._mode, self._tuned = mode, tuned
        self._start, self._estimate = context.target.n_evaluations, tuned.estimate
        self._refits: dict[int, Comparison] = {}  # of q, by the number of draws at the time
        self._known_chances: dict[int, Floats] = {}  # likewise
        self._wanted = max(context.settings.n_draws, _FEWEST_RETURNED)
        room = max(draws_that_fit(context.target.dim), 2 * self._wanted)
        tuning = replace(tuned.tuning, step=tuned.tuning.step * attempt.step_factor)
        self._sampler = Sampler(tuned.chains(context), tuning, room)
        if self._estimate.sampler is None:  # otherwise a stop returns the discarded run's draws
            self._estimate = mode.keep(replace(self._estimate, sampler=self._sampler))

    def run(self) -> Estimate | Restart:
        if ended := self._look_early_if_dear():
            return ended
        if self._attempt.may_clear_q:
            if ended := self._draw_until(self._attempt.count, self._shortfall_for_q):
                return ended
            if self._is_ready and self._sampler.count > _SLOW_RUN * self._wanted:
                return self._estimate
            self._judge_q()
            if self._estimate.is_cleared or self._context.settings.source == "q":
                return self._estimate
            self._attempt = replace(self._attempt, may_clear_q=False)
        count = max(self._attempt.count, self._wanted)
        return self._draw_until(count, self._shortfall_for_draws) or self._estimate

    def _look_early_if_dear(self) -> Estimate | Restart | None:
        """With very short steps, the first draws alone would take much of the budget."""
        sampler, left = self._sampler, self._context.target.evaluations_left
        steps = min(QUARTER_TURN / sampler.tuning.step, sampler.tuning.most_steps)
        if steps < _DEAR_STEPS or 3 * steps * self._attempt.count < left:
            return None
        sampler.run_until(_EARLY_ITERATIONS * len(sampler.chains), self._context.rng)
        self._estimate = self._keep(replace(self._estimate, sampler=sampler))
        return self._reconsider(self._shortfall_for_draws())

    def _draw_until(
        self, count: float, measure_shortfall: Callable[[], float]
    ) -> Estimate | Restart | None:
        """None, once the run is long enough."""
        sampler = self._sampler
        while True:
            ahead = self._cost * max(count / sampler.count - 1, 0) if sampler.count else None
            self._context.settings.report("sampling", ahead)
            sampler.run_until(count, self._context.rng)
            self._estimate = self._keep(replace(self._estimate, sampler=sampler))
            shortfall = measure_shortfall()
            if ended := self._reconsider(shortfall):
                return ended
            if shortfall <= 1:
                return self._after_weighing_tails()
            refits_much = self._context.target.dim > _SMALL_MODEL and self._attempt.may_clear_q
            margin = _MARGIN_IF_REFITTING if refits_much else _MARGIN
            count = sampler.count * np.clip(margin * shortfall, *_FURTHER)

    @property
    def _cost(self) -> int:
        return self._context.target.n_evaluations - self._start

    @property
    def _is_ready(self) -> bool:
        """Whether the chains' own draws could be returned."""
        is_enough = self._context.settings.source != "q" and self._sampler.count >= self._wanted
        return is_enough and self._shortfall_for_draws() <= 1

    def _shortfall_for_draws(self) -> float:
        return _shortfall(self._sampler.health)

    def _shortfall_for_q(self) -> float:
        """q is fitted to the draws that judge it, so their Monte Carlo error is its own."""
        if self._context.target.dim <= _SMALL_MODEL:
            if (shortfall := self._shortfall_for_draws()) <= 1:
                self._refit_q()
            return shortfall
        self._refit_q()
        # The chance is that of a few coordinates, and so falls exponentially as the run grows.
        chance = np.clip(self._chances().sum(), _AIM / 4, 2)
        shortfall = float(np.log(_AIM / 3) / np.log(chance / 3))
        if shortfall <= 1 or self._sampler.count < self._wanted:
            return shortfall
        return self._shortfall_for_draws()

    def _refit_q(self) -> None:
        if self._sampler.count not in self._refits and not self._context.is_out_of_iterations:
            draws, step = self._sampler.draws, self._sampler.tuning.step
            refitted = refit_to_chains(self._context, self._estimate, draws, step)
            self._refits[self._sampler.count] = refitted
            if refitted.better is not self._estimate.transport:
                self._estimate = self._keep(self._estimate.with_map(refitted.better))

    def _chances(self) -> Floats:
        """Of q as it is after the refit to these draws."""
        if (count := self._sampler.count) not in self._known_chances:
            transport, dim = self._estimate.transport, self._context.target.dim
            chances, draws = np.empty(dim), self._sampler.draws.thinned(draws_that_fit(dim))
            chances[transport.coordinates.order] = chances_of_error(transport, draws)
            self._known_chances = {count: chances}
        return self._known_chances[count]

    def _judge_q(self) -> None:
        """Where the chains' own draws stand ready, a doubt costs nothing, so one will do."""
        context, target, sampler = self._context, self._context.target, self._sampler
        transport, is_ready = self._estimate.transport, self._is_ready
        reasons = [
            *check_precision(target, self._chances()),
            *check_failures(sampler.health.failed_share),
        ]
        low_rank = transport.low_rank.with_unit_variance(transport.n_leading)
        transport = replace(transport, low_rank=low_rank)
        judged = self._estimate.with_map(transport)
        if not (reasons or is_ready):
            judged = with_walked_tails(context, self._mode, judged)
        if not (reasons and is_ready):
            q = Mapped(judged.transport)
            reasons += context.judge.by_chains(q, sampler.draws.points, is_strict=is_ready)
        if not reasons:
            tails = judged.reasons
            reasons += check_own_tails(context, self._mode, judged) if tails is None else tails
        worth = float(sampler.health.mixing.bulk_ess.min())
        self._estimate = self._keep(replace(judged, reasons=(*reasons,), effective_draws=worth))

    def _reconsider(self, shortfall: float) -> Estimate | Restart | None:
        """None, if this run should go on. One visit to a tail can make a run look hopeless."""
        attempt, sampler, left = self._attempt, self._sampler, self._context.target.evaluations_left
        spent, is_failing = attempt.spent + self._cost, any(check_failures(self._failed_share))
        is_hopeless = spent > _PATIENCE and self._cost * (shortfall - 1) > _HOPELESS * left
        may_start_again = 3 * self._cost < left and not (is_hopeless and attempt.follows_hopeless)
        is_slow = shortfall > _WORTH_A_REFIT * np.sqrt(spent / self._cost)
        if may_start_again and (is_failing or is_slow):
            self._refit_q()
            # A large gain shortens each trajectory. A small one can mend a tail that slows a run.
            is_long = sampler.count >= _FEWEST_RETURNED
            if is_failing or any(r.is_large or (r.gain and is_long) for r in self._refits.values()):
                factor = attempt.step_factor / (1 + is_failing)
                return self._restart(follows_hopeless=is_hopeless, step_factor=factor)
        # What q's own draws said of it is then moot, beside the chains' failure.
        return self._keep(replace(self._estimate, reasons=None)) if is_hopeless else None

    def _after_weighing_tails(self) -> Restart | None:
        """Chains can look well mixed and yet never have entered a tail."""
        tails, draws = self._mode.tails, self._sampler.draws.pooled_points
        tails.weigh(self._estimate.transport, self._estimate.scale, draws)
        # A short run leaves a few draws' worth beyond its farthest, by chance alone.
        by_chance = _BY_CHANCE / max(float(self._sampler.health.mixing.ess.min()), 1)
        usual, grave = limits.TAIL_SHARE_FOR_CHAINS
        missed = tails.confirmed(self._sampler, float(np.clip(by_chance, usual, grave)))
        has_room = 3 * self._cost < self._context.target.evaluations_left
        if not (missed and has_room and self._attempt.revisits_left):
            return None
        self._refit_q()
        tuned, attempt = self._restart(revisits_left=self._attempt.revisits_left - 1)
        return Restart(replace(tuned, beyond=tails.starts_in(missed)), attempt)

    def _restart(self, **changes: Any) -> Restart:
        count = max(int(1.5 * self._sampler.count), self._attempt.count)
        spent = self._attempt.spent + self._cost
        attempt = replace(self._attempt, count=count, spent=spent, **changes)
        return Restart(self._tuned.moved_on(self._estimate, self._sampler), attempt)

    @property
    def _failed_share(self) -> float:
        return float(self._sampler.draws.failures.mean())


def _shortfall(health: Health) -> float:
    """The factor by which the run should be longer. R-hat less one falls as the run grows."""
    mixing = health.mixing
    return max(
        limits.LEAST_ESS[0] / max(float(mixing.ess.min()), 1),
        limits.TYPICAL_ESS / max(health.typical_ess, 1),
        min(float(mixing.r_hat.max() - 1) / (limits.R_HAT[0] - 1), limits.LEAST_ESS[0]),
    )
