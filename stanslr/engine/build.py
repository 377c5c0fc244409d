"""The second stage: build q by regression on its own draws, which cost one gradient each."""

from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.accuracy import check_near_mass
from stanslr.diagnostics.checks.tails import MissedTail, check_tails
from stanslr.diagnostics.verdict import Judgement
from stanslr.engine.context import Context
from stanslr.engine.estimate import Estimate, Mode
from stanslr.engine.proposal import Batch, propose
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
# With so many coordinates a refit is dear, and own draws never go on from this misfit to clear q.
_MANY_COORDINATES, _HOPELESS_MISFIT = 800, 10.0
_LEAST_EFFECTIVE_SHARE = 0.7  # weights are tempered to keep this, since copies teach nothing
_SPREAD_MISFIT = 0.1  # a coordinate; below it the errors are many and small, and no refit helps
_WALLED_SHARE = 0.25  # of draws rejected, which shows a wall and not an overshoot
_MOST_REJECTED = 2000  # draws, in search of enough that the program accepts
_FOR_TAILS = 1000  # draws of q, which need no density, to show where its tails end
_MOST_LENGTHENINGS, _MOST_AT_ONCE = 4, 2  # each about halves the mass that a tail lacks
_MOST_FITTED = 1500  # draws; a q that still creeps on after so many is quicker moved by chains


def explore(context: Context, q: Mapped, count: int) -> Weighted:
    points, log_q, log_proposal = q.explore(count, context.rng)
    log_p, gradients = context.target.evaluate(points)
    steepness = np.square(q.misfit_gradient(points, gradients)).sum(axis=0)
    return Weighted(points, log_p, gradients, log_q, log_proposal, steepness)


def check_own_tails(context: Context, mode: Mode, estimate: Estimate) -> tuple[Reason, ...]:
    return (
        *check_tails(context.target, _missed_tails(context, mode, estimate, limits.TAIL_SHARE[0])),
    )


def with_walked_tails(context: Context, mode: Mode, estimate: Estimate) -> Estimate:
    """A few hundred draws leave a spline's ends too short, where a walk has found mass.

    The reasons are the tails that it still lacks.
    """
    least = limits.TAIL_SHARE[0] / 2
    for _ in range(_MOST_LENGTHENINGS):
        transport, shape = estimate.transport, estimate.transport.shape
        for missed in _missed_tails(context, mode, estimate, least):
            row = transport.coordinates.order.tolist().index(missed.coordinate)
            for _ in range(int(np.clip(np.log2(missed.share / least), 1, _MOST_AT_ONCE))):
                shape = shape.with_longer_tail(row, missed.side)
        if shape is transport.shape:
            return replace(estimate, reasons=())
        estimate = estimate.with_map(replace(transport, shape=shape))
    return replace(estimate, reasons=check_own_tails(context, mode, estimate))


def _missed_tails(
    context: Context, mode: Mode, estimate: Estimate, least: float
) -> list[MissedTail]:
    count = min(_FOR_TAILS, draws_that_fit(context.target.dim) // 2)
    points, log_q = Mapped(estimate.transport).draw(count, context.rng)
    points = points if np.isfinite(log_q).all() else points[np.isfinite(log_q)]
    return mode.tails.weigh(estimate.transport, estimate.scale, points, least)


def with_own_draws(context: Context, estimate: Estimate, count: int) -> Estimate:
    """For q's figures, and to see whether any of its draws must be replaced."""
    weighted = estimate.weighted or explore(context, Mapped(estimate.transport), count)
    return replace(estimate, weighted=weighted)


@dataclass(frozen=True)
class _Candidate:
    """A q, judged by draws that it was not fitted to."""

    estimate: Estimate
    weighted: Weighted
    judgement: Judgement


class Build:
    """Each batch judges the q that drew it, and then joins the regression.

    With `must_weigh`, these draws give the mode's mass, which a rough q would understate.
    """

    def __init__(self, context: Context, mode: Mode, *, must_weigh: bool = False) -> None:
        is_large = context.target.dim > _MANY_COORDINATES and not must_weigh
        self._hopeless_misfit = _HOPELESS_MISFIT if is_large else np.inf
        self._context, self._mode, self._keep = context, mode, mode.keep
        levels = mode.best.transport.regressed
        dense = max((v.size for v in levels if v.coupling or v is levels[0]), default=0)
        needed = max(map(points_needed, levels), default=0) / _LEAST_EFFECTIVE_SHARE
        self._room = draws_that_fit(context.target.dim)
        self._size = min(int(np.clip(max(needed, 1.5 * dense), *_BATCH)), self._room)
        self._fewest = _FEWEST_JUDGED + _JUDGED_AN_AXIS * min(context.target.dim, _MOST_AXES)
        self._earlier: list[Weighted] = []
        self._all: list[Weighted] = []
        self._seen: list[Weighted] = []  # by every q that was close
        self._best: _Candidate | None = None
        self._idle = self._fitted = 0
        self._misfit_ratio = 0.0  # of the latest q to the best before it

    def run(self) -> Estimate:
        """The best q that its own draws lead to, with the reasons to doubt it."""
        self._context.settings.report("fitting", None)
        latest = self._examine(self._mode.best)
        while latest.judgement.reasons:
            if not self._may_refit(latest.weighted):
                assert self._best is not None
                return self._keep(self._best.estimate)
            latest = self._examine(self._refitted(latest))
        self._best = latest
        self._keep(replace(latest.estimate, reasons=None))
        if latest.judgement.is_improvable and not self._context.is_out_of_iterations:
            second = self._examine(self._refitted(latest))
            is_better = _merit(second.weighted) > _merit(latest.weighted)
            if not second.judgement.reasons and (is_better or not second.judgement.is_improvable):
                latest = second
        return self._keep(self._with_tails_weighed(latest))

    def _examine(self, estimate: Estimate) -> _Candidate:
        """Draw until q is cleared, or until more draws would not clear it cheaply."""
        candidate = self._judged(estimate, estimate.weighted, self._size)
        while not candidate.judgement.reasons and len(candidate.weighted) < self._fewest:
            missing = self._fewest - len(candidate.weighted)
            candidate = self._judged(estimate, candidate.weighted, missing)
        if candidate.judgement.reasons:
            self._rank(candidate)
        while count := self._further_draws(candidate):
            candidate = self._judged(estimate, candidate.weighted, count)
            if self._best and self._best.estimate.transport is estimate.transport:
                self._best = candidate
        return candidate

    def _judged(self, estimate: Estimate, earlier: Weighted | None, count: int) -> _Candidate:
        q = Mapped(estimate.transport)
        weighted = explore(self._context, q, count)
        weighted = Weighted.joined([earlier, weighted]) if earlier else weighted
        while self._has_too_few(weighted):
            weighted = Weighted.joined([weighted, explore(self._context, q, len(weighted))])
        judgement = self._context.judge.by_weights(weighted, q)
        if not judgement.reasons and self._seen:
            doubts = list(check_near_mass(q, weighted.elbo, [*self._seen, weighted]))
            judgement = replace(judgement, reasons=doubts)
        judged = replace(estimate, weighted=weighted, reasons=(*judgement.reasons,))
        return _Candidate(judged, weighted, judgement)

    def _has_too_few(self, latest: Weighted) -> bool:
        """Of draws that the program accepts, because of a wall of its own."""
        is_walled = not self._best or self._best.weighted.rejected_share > _WALLED_SHARE
        is_few = latest.is_accepted.sum() < min(len(latest), self._fewest) / 2
        return bool(is_walled and is_few and len(latest) < min(_MOST_REJECTED, 2 * self._room))

    def _rank(self, new: _Candidate) -> None:
        """Compare a q that is doubted with the best so far."""
        best = self._best.weighted if self._best else None
        self._idle = 0 if best is None or _pays(new.weighted, best) else self._idle + 1
        self._misfit_ratio = float(np.divide(new.weighted.misfit, best.misfit)) if best else 0.0
        is_cleared = self._best and self._best.estimate.is_cleared
        is_better = best is None or _merit(new.weighted) > _merit(best)
        if is_better and not (is_cleared or self._is_left_to_chains):
            self._best = new
            self._keep(new.estimate)

    def _further_draws(self, candidate: _Candidate) -> int:
        """So many as would likely clear it, if that is cheaper than a refit."""
        count = len(candidate.weighted)
        if not candidate.judgement.reasons:
            return max(self._fewest - count, 0)
        wanted = 1.15 * candidate.judgement.shortfall * count
        most = 2 * self._size if self._misfit_ratio < _QUICK else _MOST_JUDGED
        if wanted <= min(most, 2 * self._room) and (self._idle or wanted <= 3 * self._size):
            return int(np.clip(wanted - count, self._size / 2, count))
        return 0

    def _may_refit(self, latest: Weighted) -> bool:
        """For as long as refits pay."""
        assert self._best is not None
        least, dim = self._best.weighted.misfit, self._context.target.dim
        is_spread = limits.MISFIT[1] < least < _SPREAD_MISFIT * dim
        # An overshoot is worth mending, since its wide draws make a good regression.
        is_level = is_spread and latest.misfit < 2 * least
        is_hopeful = least < _HOPEFUL_MISFIT or dim <= LARGEST_JOINT
        patience = 1 if is_level else _PATIENCE + is_hopeful
        is_empty = latest.is_accepted.sum() < _BATCH[0] / 2
        is_spent = self._fitted > _MOST_FITTED or self._context.is_out_of_iterations
        return self._idle < patience and not (is_spent or is_empty or self._is_left_to_chains)

    @property
    def _is_left_to_chains(self) -> bool:
        """Own draws hold the scales too tightly, so once they creep they only narrow the map."""
        is_far = bool(self._best and self._best.weighted.misfit > self._hopeless_misfit)
        return is_far and self._misfit_ratio > _QUICK

    def _refitted(self, candidate: _Candidate) -> Estimate:
        batch = self._batch(candidate)
        return candidate.estimate.with_map(propose(self._context, candidate.estimate, batch))

    def _with_tails_weighed(self, candidate: _Candidate) -> Estimate:
        estimate, weights = candidate.estimate, candidate.weighted.p_weights
        reasons = check_own_tails(self._context, self._mode, estimate)
        # By Cauchy and Schwarz, no mean is off by more sd than the weights' relative sd.
        own = candidate.weighted.q_weights
        variance = float((np.square(weights - own) / (own + 1e-300)).sum())
        worth = 1 / max(min(variance, float(weights @ weights)), 1e-6)
        return replace(estimate, reasons=reasons, effective_draws=worth)

    def _batch(self, candidate: _Candidate) -> Batch:
        """The draws of every q that was about as good as this one."""
        latest = candidate.weighted
        self._seen += [latest] * (latest.misfit < limits.MISFIT[0])
        while sum(map(len, self._seen[1:])) > self._room:
            del self._seen[0]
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
        growth = 1 if self._misfit_ratio < _QUICK else _GROWTH
        self._size = min(int(self._size * growth), self._room)
        evaluated = None  # one sweep is quicker, and enough for a posterior that is nearly normal
        self._all += [latest] * (self._context.target.dim <= LARGEST_JOINT)
        least = min(w.misfit for w in self._all) if len(self._all) > 2 else 0.0
        transport = candidate.estimate.transport
        if len(self._all) > 1 and is_worthwhile(self._context.target, transport, least):
            every = Weighted.joined(self._all)
            evaluated = Evaluated(every.points, every.log_p, every.gradients)
        self._fitted += len(latest)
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
