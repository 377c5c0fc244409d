"""The loop's first source of points: q's own draws, which cost one gradient each."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.checks.accuracy import check_near_mass
from stanslr.diagnostics.verdict import Judgement
from stanslr.engine.state import Batch, Context, Next, State
from stanslr.levels.joint import LARGEST_JOINT, Evaluated, is_worthwhile
from stanslr.levels.regression import points_needed
from stanslr.levels.support import Support
from stanslr.sampling.chains import draws_that_fit
from stanslr.sampling.weighted import Weighted, systematic_choice

_BATCH = (40, 160)  # a first batch, between these, is what the richest regression needs
_GROWTH = 1.4  # of a batch, once refits have stopped being quick
_FEWEST_JUDGED, _JUDGED_AN_AXIS, _MOST_AXES = 60, 4, 28
_MOST_JUDGED = 1200  # beyond this, chains are as cheap and surer
_PATIENCE = 2  # refits in a row that do not pay
_HOPEFUL_MISFIT = 0.3  # below it own draws may yet clear q, which earns one more refit
_PAYING = 0.7  # of the least misfit so far, or else a gain in the evidence bound of some size
_QUICK = 0.3  # while a refit cuts the misfit so far, another is cheaper than more points
_LEAST_EFFECTIVE_SHARE = 0.7  # weights are tempered to keep this, since copies teach nothing
_SPREAD_MISFIT = 0.1  # a coordinate; below it the errors are many and small, and no refit helps
_WALLED_SHARE = 0.25  # of draws rejected, which shows a wall and not an overshoot
_MOST_REJECTED = 2000  # draws, in search of enough that the program accepts
_MOST_FITTED = 1500  # draws; a q that still creeps on after so many is quicker moved by chains


def explore(context: Context, q: Mapped, count: int) -> Weighted:
    points, log_q, log_proposal = q.explore(count, context.rng)
    log_p, gradients = context.target.evaluate(points)
    steepness = np.square(q.misfit_gradient(points, gradients)).sum(axis=0)
    return Weighted(points, log_p, gradients, log_q, log_proposal, steepness)


class OwnDraws:
    """Each batch judges the q that drew it, and then joins the regression."""

    def __init__(self, context: Context, state: State) -> None:
        self._context, self._state = context, state
        levels = state.transport.levels
        dense = max(level.size for level in levels if level.coupling or level is levels[0])
        needed = max(points_needed(level) for level in levels) / _LEAST_EFFECTIVE_SHARE
        self._room = draws_that_fit(context.target.dim)
        size = int(np.clip(max(needed, 1.5 * dense), *_BATCH))
        self._size = self._count = min(size, self._room)
        self._fewest = _FEWEST_JUDGED + _JUDGED_AN_AXIS * min(context.target.dim, _MOST_AXES)
        self._latest, state.weighted = state.weighted, None  # drawn by the present q
        self._earlier: list[Weighted] = []
        self._all: list[Weighted] = []
        self._seen: list[Weighted] = []  # by every q that was close
        self._best: State | None = None
        self._cleared: State | None = None  # it gets one more refit, which must be cleared too
        self._idle = self._fitted = 0
        self._is_quick, self._is_ranked = True, False  # of the last refit, and the q that it made

    def extend(self) -> None:
        new = explore(self._context, Mapped(self._state.transport), self._count)
        self._latest = Weighted.joined([self._latest, new]) if self._latest else new

    def judge(self) -> Next:
        state, latest = self._state, self._latest
        assert latest is not None
        state.weighted = latest
        if self._has_too_few(latest):
            self._count = len(latest)
            return "extend"
        judgement = self._context.judge.by_weights(latest)
        state.reasons = judgement.reasons
        if not state.reasons and self._seen:
            seen = [*self._seen, latest]
            state.reasons = list(check_near_mass(Mapped(state.transport), latest.elbo, seen))
        if not state.reasons:
            return self._after_no_fault(latest, judgement)
        if not self._is_ranked:
            self._rank(latest)
        return self._after_fault(latest, judgement)

    def _has_too_few(self, latest: Weighted) -> bool:
        """Of draws that the program accepts, because of a wall of its own."""
        best = self._best.weighted if self._best else None
        is_walled = best is None or best.rejected_share > _WALLED_SHARE
        is_few = latest.is_accepted.sum() < min(len(latest), self._fewest) / 2
        return bool(is_walled and is_few and len(latest) < min(_MOST_REJECTED, 2 * self._room))

    def _after_no_fault(self, latest: Weighted, judgement: Judgement) -> Next:
        self._count = self._fewest - len(latest)
        if self._count > 0:
            self._state.reasons = None
            return "extend"
        if self._cleared or not judgement.is_improvable:
            return "done"
        self._cleared = self._state.copy()
        return "refit"

    def _rank(self, latest: Weighted) -> None:
        """Compare a new q with the best so far."""
        best, self._is_ranked = self._best.weighted if self._best else None, True
        self._idle = 0 if best is None or _pays(latest, best) else self._idle + 1
        self._is_quick = best is None or latest.misfit < _QUICK * best.misfit
        if best is None or _merit(latest) > _merit(best):
            self._best = self._state.copy()

    def _after_fault(self, latest: Weighted, judgement: Judgement) -> Next:
        """More draws if they would clear q cheaply, or else a refit while those pay."""
        wanted = 1.15 * judgement.shortfall * len(latest)
        is_worth_more = wanted <= (2 * self._size if self._is_quick else _MOST_JUDGED)
        if is_worth_more and (self._idle or wanted <= 3 * self._size):
            self._count = int(np.clip(wanted - len(latest), self._size / 2, len(latest)))
            return "extend"
        if self._cleared:
            self._state.return_to(self._cleared)
            return "done"
        assert self._best is not None and self._best.weighted is not None
        least = self._best.weighted.misfit
        is_spread = limits.MISFIT[1] < least < _SPREAD_MISFIT * self._context.target.dim
        # An overshoot is worth mending, since its wide draws make a good regression.
        is_level = is_spread and latest.misfit < 2 * least
        is_hopeful = least < _HOPEFUL_MISFIT or self._context.target.dim <= LARGEST_JOINT
        patience = 1 if is_level else _PATIENCE + is_hopeful
        is_empty = latest.is_accepted.sum() < _BATCH[0] / 2
        if self._idle >= patience or self._fitted > _MOST_FITTED or is_empty:
            self._state.return_to(self._best)
            return "stalled"
        return "refit"

    def batch(self) -> Batch:
        """The draws of every q that was about as good as this one."""
        latest = self._latest
        assert latest is not None
        self._seen += [latest] * (latest.misfit < limits.MISFIT[0])
        most = max(3 * latest.misfit, limits.MISFIT[0])
        near = [w for w in self._earlier if abs(w.elbo - latest.elbo) < most and w.misfit < most]
        is_online = self._context.settings.optimizer != "batch"
        has_room = sum(map(len, near[-3:])) <= self._room
        self._earlier = [*(near[-3:] if is_online and has_room else ()), latest]
        chosen = [
            systematic_choice(_tempered(w), int(0.85 * w.is_accepted.sum()), self._context.rng)
            for w in self._earlier
        ]
        counts = np.concatenate([np.bincount(rows) for rows in chosen])
        pairs = list(zip(self._earlier, chosen, strict=True))
        self._size = self._count = int(self._size * _GROWTH ** (not self._is_quick))
        evaluated = None  # one sweep is quicker, and enough for a posterior that is nearly normal
        self._all += [latest] * (self._context.target.dim <= LARGEST_JOINT)
        least = min(w.misfit for w in self._all) if len(self._all) > 2 else 0.0
        if len(self._all) > 1 and is_worthwhile(self._context.target, self._state.transport, least):
            every = Weighted.joined(self._all)
            evaluated = Evaluated(every.points, every.log_p, every.gradients)
        self._latest, self._fitted, self._is_ranked = None, self._fitted + len(latest), False
        return Batch(
            np.concatenate([w.points[rows] for w, rows in pairs]),
            np.concatenate([w.gradients[rows] for w, rows in pairs]),
            Support(counts.sum() ** 2 / (counts @ counts), from_q=True),
            "draws",
            1.0,
            latest.misfit,
            evaluated,
        )


def _merit(weighted: Weighted) -> float:
    """The evidence bound is noisy where q is close, and the misfit blind to mass that q lacks."""
    return weighted.elbo - min(weighted.misfit, 10) / 2


def _pays(latest: Weighted, best: Weighted) -> bool:
    """Far from q's own draws being enough, a small gain is better left to the chains."""
    noise = 2 * np.sqrt(latest.misfit / len(latest) + best.misfit / len(best))
    gain = latest.elbo - best.elbo
    is_large = gain > max(noise, 0.1, min(latest.misfit, best.misfit, 8) / 4)
    return bool(is_large or (gain > -noise and latest.misfit < _PAYING * best.misfit))


def _tempered(weighted: Weighted) -> Floats:
    allowed = weighted.q_weights @ weighted.q_weights / _LEAST_EFFECTIVE_SHARE
    power = 1.0
    while (weights := weighted.tempered(power)) @ weights > allowed:
        power /= 2
    return weights
