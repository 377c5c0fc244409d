"""The default fit: one search, then one loop for each mode that holds any mass."""

from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.far_mass import check_far_mass, check_widths
from stanslr.diagnostics.checks.mixing import check_mixing
from stanslr.diagnostics.checks.modes import relabelled_modes, several_modes, unconfirmed_mode
from stanslr.engine import loop
from stanslr.engine.chain_draws import ChainSource, final_form
from stanslr.engine.modes import covers, merge_into, range_over, weigh
from stanslr.engine.own_draws import OwnDraws, explore
from stanslr.engine.start import is_near, resumed, start_at
from stanslr.engine.state import Context, State
from stanslr.search.climb import Peak
from stanslr.search.modes import Search

_MOST_MODES = 6
_UNDERSTATED = 10  # a true peak's share may be so much more than its rough one
_GUIDING_MISFIT = 1.0  # a coordinate; the axes of a worse q say nothing of the tails
_LAST_LOOK = 100  # of q's own draws, for its figures and to see whether any must be replaced


class DefaultFit:
    """Its attributes are up to date at every step, so a fit that is stopped leaves its best."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.search = Search(context.target, context.declarations, context.rng)
        self.states: list[State] = []  # one for each mode, heaviest first
        self.weights: Floats = np.ones(1)
        self.lasting: list[Reason] = []  # doubts that no sampling can mend
        self.is_searched = False
        self._expected: list[Floats] = []  # peaks that the final draws must be seen to reach

    def run(self, earlier: Approximation | None = None, hints: Sequence[Floats] = ()) -> None:
        """`earlier` is a q that was right for a posterior much like this one."""
        context = self._context
        if isinstance(earlier, Mapped) and is_near(state := resumed(context, self.search, earlier)):
            self.states, self.is_searched = [state], self.search.expects_one_mode
            self._by_own_draws(state)
        if not self.is_searched:
            context.settings.report("searching", None)
            self.search.first(context.settings.inits, hints)
            modes = self.search.others()
            self._expected += modes.splits
            self._fit_modes(modes.peaks)
        self._finish()

    def resume(self, q: Approximation, lasting: Sequence[Reason], *, from_own_draws: bool) -> None:
        """Go on from a q whose modes were sought when it was made."""
        self.lasting = list(lasting)
        self.weights, self.is_searched = np.array([w for w, _ in q.components()]), True
        self.states = [resumed(self._context, self.search, part) for _, part in q.components()]
        for state, (_, part) in zip(self.states, q.components(), strict=True):
            if from_own_draws or not isinstance(part, Mapped):
                self._by_own_draws(state)
        self._finish()

    def _fit_modes(self, peaks: Sequence[Peak]) -> None:
        """A rough q for each peak that no earlier q covers, which also weighs it."""
        target, left_out, twin = self._context.target, [], self.search.modes.relabelled
        for peak in peaks:
            if len(self.states) == 1 and self._may_extend_further(self.states[0]):
                self._settle(self.states[0])
            if self._is_covered(peak.point):
                continue
            if len(self.states) == _MOST_MODES:
                left_out.append(peak.point)
                continue
            self.states.append(state := start_at(self._context, self.search, peak))
            self.weights = np.eye(len(self.states))[0]
            self.is_searched = len(peaks) == 1 and twin is None
            self._by_own_draws(state)
            if not covers(target, state, peak.point):  # it slid off a narrow peak onto a wide one
                self._expect(peak)
            self.states, self.weights = weigh(target, self.states)
        for peak in peaks[1:]:  # a rough q may span a valley that its chains will not cross
            if self._is_covered(peak.point):
                self._expect(peak)
        if left_out:
            self.lasting.append(several_modes(target, range_over(self.states, left_out), None))
        if twin is not None and not covers(target, self.states[0], twin):
            self.lasting.append(relabelled_modes(target, range_over(self.states[:1], [twin])))
        if rivals := self.search.modes.rivals:
            self.lasting.append(unconfirmed_mode(target, range_over(self.states[:1], rivals)))
        self.is_searched = True

    def _may_extend_further(self, state: State) -> bool:
        """Whether its chains may show that the next peak is a shoulder, or a bend in a ridge."""
        doubts = state.reasons or ()
        return self._is_guide(state) and any(
            self.search.is_smoothed or reason.check == "near mass" for reason in doubts
        )

    def _is_guide(self, state: State) -> bool:
        most = _GUIDING_MISFIT * self._context.target.dim
        return state.weighted is not None and state.weighted.misfit < most

    def _expect(self, peak: Peak) -> None:
        least = limits.MINOR_MODES / (1 if self.search.is_smoothed else _UNDERSTATED)
        if self.search.rough_share(peak) >= least:
            self._expected.append(peak.point)

    def _by_own_draws(self, state: State) -> None:
        self._context.settings.report("fitting", None)
        loop.run(self._context, state, OwnDraws(self._context, state))

    def _finish(self) -> None:
        """Chains, for each mode whose own draws have not cleared it."""
        target = self._context.target
        for state in list(self.states):
            if state in self.states:
                if not self._settle(state):
                    break
                self.states, self.weights = merge_into(target, state, self.states, self.weights)
        if left_out := self._left_out():
            self.lasting.append(several_modes(target, range_over(self.states, left_out), None))

    def _settle(self, state: State) -> bool:
        """Whether the fit can go on."""
        assert state.weighted is not None
        if state.history is not None:
            return not state.has_stalled
        wants_chains = self._context.settings.source == "chains" or bool(self._left_out())
        if state.reasons == [] and not wants_chains:
            self._looks_improper(state, state.weighted.points, walk=False)
            return True
        if self._looks_improper(state, state.weighted.points, walk=self._is_guide(state)):
            return False
        return self._by_chains(state)

    def _by_chains(self, state: State) -> bool:
        """Whether they reached an answer. If not, chains in other modes would be wasted."""
        context = self._context
        if not context.is_out_of_iterations:
            source = ChainSource(
                context,
                state,
                self.search.priors,
                may_jump=len(self.states) == 1,
                n_peaks=len(self.search.modes.peaks),
            )
            state.has_stalled = loop.run(context, state, source) == "stalled"
        if not state.history:
            return False
        if state.health is None:
            state.transport = final_form(state.transport)
        state.weighted = explore(context, Mapped(state.transport), _LAST_LOOK)
        has_failed = any(check_mixing(state.health)) if state.health else state.reasons != []
        self._looks_improper(state, np.concatenate(state.history.draws(10).points), walk=has_failed)
        return not state.has_stalled

    def _is_covered(self, point: Floats) -> bool:
        return any(covers(self._context.target, state, point) for state in self.states)

    def _left_out(self) -> list[Floats]:
        """None, if even the best peak lies away from the draws: the climb misplaces them all."""
        if not self._expected or not self._is_covered(self.search.modes.peaks[0].point):
            return []
        return [point for point in self._expected if not self._is_covered(point)]

    def _looks_improper(self, state: State, points: Floats, *, walk: bool) -> bool:
        if any(reason.check == "far mass" for reason in self.lasting):
            return True
        target, q, is_explored = self._context.target, Mapped(state.transport), bool(state.history)
        priors = self.search.priors
        reasons = list(
            check_widths(target, points, state.scale, priors.is_free_log, priors.is_proper)
        )
        if walk and not reasons:
            reasons += check_far_mass(
                target, q, points, state.scale, is_explored=is_explored, is_proper=priors.is_proper
            )
        self.lasting += reasons
        return bool(reasons)
