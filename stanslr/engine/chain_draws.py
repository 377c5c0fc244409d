"""The loop's second source of points: exact chains in q's coordinates, whatever q is."""

from dataclasses import replace

import numpy as np

from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.checks.accuracy import check_precision
from stanslr.diagnostics.checks.far_mass import check_widths
from stanslr.engine.state import Batch, Context, Next, State
from stanslr.errors import FitError
from stanslr.levels.joint import Evaluated, is_worthwhile
from stanslr.levels.support import Support
from stanslr.levels.transport import Transport
from stanslr.sampling.chains import Chains, Draws, by_chain, chain_count, draws_that_fit
from stanslr.sampling.history import Health, History
from stanslr.sampling.precision import effective_size, has_trend
from stanslr.sampling.weighted import Weighted
from stanslr.sampling.wide import WideStudent
from stanslr.search.priors import Priors
from stanslr.targets.messages import mend

_SHORTEST_WINDOW = 4  # iterations between refits
_FIRST_WINDOW = 400  # evaluations, since a refit on fewer points would make q worse
_WARMING = 200  # draws, until which the chains may trade exactness for getting unstuck
_SLOWER = 0.5  # draws made with less than this share of the present step are forgotten
_MOST_STEPS = 256
_AIM = 0.01  # the chance that noise has spoiled any coordinate of q, at which q is judged
_FURTHER = (0.25, 1.5)  # the least and most that a window adds, as a share of the draws so far
_SMALL_MODEL, _FEWEST_IF_SMALL = 200, 1000  # its long tails are visited only rarely
_FEWEST_RETURNED = 1000
_ENOUGH_FOR_Q = 500  # effective draws, beyond which a refit would hardly quicken the chains
_WORTH_A_REFIT = 1.7  # unless the run must still grow by this factor
_CAUTIOUS_ACCEPTANCE = (0.92, 0.98)  # tried in turn against divergences
_RESERVE = 300  # evaluations, for a last refit and a last look at q's own draws
_PATIENCE, _HOPELESS = 30_000, 2.0  # after so many evaluations, a run this far out of reach ends


class ChainSource:
    """The chains fit q and judge it. Where it cannot be made good, they run on as the answer."""

    def __init__(
        self, context: Context, state: State, priors: Priors, *, may_jump: bool, n_peaks: int
    ) -> None:
        assert state.weighted is not None
        self._context, self._state, self._may_jump = context, state, may_jump
        self._priors, self._first = priors, context.target.n_evaluations
        target, settings, misfit = context.target, context.settings, state.weighted.misfit
        step = float(np.clip(max(misfit, 1e-3) ** -0.35, 0.15, 1.2))
        self._chains = Chains(target, state.transport, _starts(context, state.weighted), step)
        self._wanted = max(settings.n_draws, _FEWEST_RETURNED) * (settings.source != "q")
        room = max(draws_that_fit(target.dim), 2 * self._wanted)
        state.history = self._history = History(-(-room // self._chains.count) + 2)
        self._length = max(_FIRST_WINDOW // self._chains.cost, _SHORTEST_WINDOW)
        # One q can span several peaks, and no check of it would see their shares.
        self._may_clear_q = settings.source == "q" or (settings.source != "chains" and n_peaks < 2)
        self._effective, self._has_trend, self._is_warm = 0.0, False, False
        self._is_slow = False

    def extend(self) -> None:
        chains, history, context = self._chains, self._history, self._context
        if chains.transport is not self._state.transport:
            chains.use(self._state.transport)
        iterations = self._length * history.stride
        enough = max(_FEWEST_RETURNED - self._count, 0) / chains.count
        if not self._state.health:
            context.settings.report("running chains", max(iterations, enough) * chains.cost)
        rate = min(3 / np.sqrt(iterations + len(history) * history.stride), 1.0)
        for _ in range(iterations):
            if context.target.evaluations_left < 3 * chains.cost + _RESERVE:
                break
            history.add(chains.advance(context.rng, rate, warming=not self._is_warm), chains.step)
        chains.most_steps = min(int(1.3 * chains.most_steps), _MOST_STEPS)

    def judge(self) -> Next:
        """Called on each window of new draws, and again once q has been refitted to them."""
        history, state = self._history, self._state
        if len(history) < _SHORTEST_WINDOW:
            state.is_out_of_evaluations = True
            return "stalled"
        if self._chains.transport is state.transport:
            latest = np.concatenate(history.draws(10).points)
            known = self._priors.is_free_log, self._priors.is_proper
            if any(check_widths(self._context.target, latest, state.scale, *known)):
                state.health = None
                return "stalled"
            self._forget_unsettled()
            if self._effective < _ENOUGH_FOR_Q or self._may_clear_q or self._is_slow:
                return "refit"
        self._length = max(len(history), _SHORTEST_WINDOW)
        is_spent = self._context.target.evaluations_left < 7 * self._chains.cost + _RESERVE
        if self._may_clear_q and self._judges_q(is_spent) and not (state.reasons and self._wanted):
            state.health, state.is_out_of_evaluations = None, is_spent and bool(state.reasons)
            return "done"
        is_due = self._count >= self._wanted or is_spent or self._is_crawling
        if self._wanted and is_due and len(history) >= 8:
            for_q = self._length if self._may_clear_q else len(history)
            following = self._judge_draws(is_spent)
            self._length = min(self._length, for_q) if state.health else self._length
            return following
        if self._wanted and not self._may_clear_q:
            self._length = min(
                self._length * 3, -(-(self._wanted - self._count) // self._chains.count)
            )
        state.is_out_of_evaluations = is_spent
        return "stalled" if is_spent else "extend"

    def batch(self) -> Batch:
        draws = self._history.draws(draws_that_fit(self._context.target.dim) / self._chains.count)
        self._effective, points = effective_size(draws), by_chain(draws.points)
        self._chains.wide = WideStudent.about(points) if self._may_jump else None
        misfit = float(self._chains.position.log_ratio.var(ddof=1))
        support = Support(self._effective, from_q=False)
        gradients, evaluated = by_chain(draws.gradients), None
        if is_worthwhile(self._context.target, self._state.transport):
            order = self._context.rng.permutation(len(points))
            evaluated = Evaluated(points[order], by_chain(draws.log_p)[order], gradients[order])
        return Batch(points, gradients, support, "chains", self._chains.step, misfit, evaluated)

    @property
    def _count(self) -> int:
        return len(self._history) * self._chains.count

    @property
    def _is_crawling(self) -> bool:
        """With steps so short, the wanted draws are out of reach, and not worth waiting for."""
        target = self._context.target
        is_far = self._wanted / self._chains.step > _HOPELESS * target.evaluations_left
        return is_far and target.n_evaluations - self._first > _PATIENCE

    def _forget_unsettled(self) -> None:
        """Drop the draws that a poorer map made, and those from before the chains had arrived."""
        history, transport = self._history, self._state.transport
        if self._effective == 0:  # the starts were q's own draws
            history.keep_last(max(len(history) - 2, _SHORTEST_WINDOW))
        recent = history.since_step(_SLOWER * self._chains.step)
        history.keep_last(max(recent, len(history) // 2, _SHORTEST_WINDOW))
        leading = transport.coordinates.order[: transport.n_leading]
        self._has_trend = False
        while len(history) > _SHORTEST_WINDOW and has_trend(history.draws(200), leading):
            history.keep_last(max(len(history) // 2, _SHORTEST_WINDOW))
            self._has_trend = True
        self._is_warm = not self._has_trend and self._count * history.stride >= _WARMING

    def _judges_q(self, is_spent: bool) -> bool:
        """Once the chains have pinned q down, or can go no further, compare it with them."""
        context, state, history = self._context, self._state, self._history
        target, chances = context.target, state.chances
        if chances is None or not self._is_warm:
            chances = np.ones(target.dim)
        state.reasons = list(check_precision(target, chances, history.divergent_share))
        explored = target.dim > _SMALL_MODEL or self._count * history.stride >= _FEWEST_IF_SMALL
        if self._is_warm:
            self._length = max(int(len(history) * _further(chances.sum())), _SHORTEST_WINDOW)
        if not ((explored and chances.sum() < _AIM) or (is_spent and len(history) >= 8)):
            if not explored and not state.reasons:
                missing = (_FEWEST_IF_SMALL / history.stride - self._count) / self._chains.count
                planned = self._length if chances.sum() > _AIM else _SHORTEST_WINDOW
                self._length = max(int(missing) + 1, planned)
            state.reasons = state.reasons or None
            return False
        is_ready = 0 < self._wanted <= self._count
        state.transport = final_form(state.transport)
        state.reasons += context.judge.by_chains(
            Mapped(state.transport), history.draws().points, is_strict=is_ready
        )
        self._chains.use(state.transport)
        self._may_clear_q = False
        return True

    def _judge_draws(self, is_spent: bool) -> Next:
        """Lengthen the run by what its slowest column needs, or start again with shorter steps."""
        chains, history, left = self._chains, self._history, self._context.target.evaluations_left
        health = self._state.health = history.health(self._context.target)
        shortfall = _shortfall(health)
        spent = self._context.target.n_evaluations - self._first
        self._is_slow = shortfall > _WORTH_A_REFIT
        cost = len(history) * history.stride * chains.cost
        self._context.settings.report("sampling", cost * max(shortfall - 1, 0))
        needed = shortfall * max(cost, spent / 2)  # chains that never settle keep few draws
        if not is_spent and spent > _PATIENCE and needed > _HOPELESS * (left + cost):
            return "stalled"
        more_careful = [aim for aim in _CAUTIOUS_ACCEPTANCE if aim > chains.acceptance]
        if health.divergent_share > limits.DIVERGENT_SHARE[0] and more_careful and left > 3 * cost:
            chains.acceptance, chains.step, self._is_warm = more_careful[0], chains.step / 2, False
            history.keep_last(_SHORTEST_WINDOW)
            self._state.health = None
            history.stride, self._length = 1, 8 * _SHORTEST_WINDOW
            return "extend"
        if shortfall <= 1 and not self._has_trend:
            return "done"
        if is_spent:
            self._state.is_out_of_evaluations = True
            return "stalled"
        self._length = max(int(min(1.1 * shortfall - 1, 1) * len(history)), len(history) // 6)
        return "extend"


def final_form(transport: Transport) -> Transport:
    return replace(transport, low_rank=transport.low_rank.with_unit_variance(transport.n_leading))


def _further(chance: float) -> float:
    """To reach the aim, if the chance is that of a few coordinates, and falls exponentially."""
    factor = np.log(_AIM / 4) / np.log(np.clip(chance, _AIM / 4, 2) / 3)
    return float(np.clip(factor - 1, *_FURTHER))


def _shortfall(health: Health) -> float:
    """The factor by which the run should be longer. R-hat less one falls as the run grows."""
    mixing = health.mixing
    return max(
        limits.LEAST_ESS[0] / max(float(mixing.ess.min()), 1),
        limits.TYPICAL_ESS / max(health.typical_ess, 1),
        min(float(mixing.r_hat.max() - 1) / (limits.R_HAT[0] - 1), limits.LEAST_ESS[0]),
    )


def _starts(context: Context, weighted: Weighted) -> Draws:
    """By weight and without replacement, so that none sticks far down a steep wall."""
    count, rows = chain_count(context.target.dim), np.flatnonzero(weighted.is_accepted)
    if not len(rows):
        reason = context.target.last_rejection() or "the log density is not finite"
        raise FitError(f"The program rejected every draw ({reason}). {mend(reason)}")
    keys = (weighted.log_p - weighted.log_proposal)[rows] + context.rng.gumbel(size=len(rows))
    best = rows[np.argsort(-keys)[: max(len(rows) // 2, 1)]]
    rows = np.resize(best, count)
    parts = weighted.points, weighted.log_p, weighted.gradients, np.zeros(len(weighted))
    return Draws(*(part[rows][None] for part in parts))
