"""The default fit: one search, then one loop for each mode that holds any mass."""

from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.far_mass import check_far_mass
from stanslr.diagnostics.checks.mixing import check_mixing
from stanslr.diagnostics.checks.modes import relabelled_modes, several_modes
from stanslr.engine import loop
from stanslr.engine.chain_draws import ChainSource, final_form
from stanslr.engine.modes import centre_of, covers, range_over, weigh
from stanslr.engine.own_draws import OwnDraws, explore
from stanslr.engine.start import is_near, resumed, start_at
from stanslr.engine.state import Context, State
from stanslr.search.climb import Peak
from stanslr.search.modes import Search

_MOST_MODES = 6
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

    def run(self, earlier: Approximation | None = None, hints: Sequence[Floats] = ()) -> None:
        """`earlier` is a q that was right for a posterior much like this one."""
        context = self._context
        if isinstance(earlier, Mapped) and is_near(state := resumed(context, self.search, earlier)):
            self.states, self.is_searched = [state], self.search.expects_one_mode
            self._by_own_draws(state)
        if not self.is_searched:
            context.settings.report("searching", None)
            self.search.first(context.settings.inits, hints)
            self._fit_modes(self.search.others().peaks)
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
            if any(covers(target, state, peak.point) for state in self.states):
                continue
            if len(self.states) == _MOST_MODES:
                left_out.append(peak.point)
                continue
            self.states.append(start_at(self._context, self.search, peak))
            self.weights, self.is_searched = (
                np.eye(len(self.states))[0],
                len(peaks) == 1 and twin is None,
            )
            self._by_own_draws(self.states[-1])
            self.states, self.weights = weigh(target, self.states)
        if left_out:
            self.lasting.append(several_modes(target, range_over(self.states, left_out), None))
        if twin is not None and not covers(target, self.states[0], twin):
            self.lasting.append(relabelled_modes(target, range_over(self.states[:1], [twin])))
        self.is_searched = True

    def _by_own_draws(self, state: State) -> None:
        self._context.settings.report("fitting", None)
        loop.run(self._context, state, OwnDraws(self._context, state))

    def _finish(self) -> None:
        """Chains, for each mode whose own draws have not cleared it."""
        context, target, done = self._context, self._context.target, 0
        while done < len(self.states):
            state, done = self.states[done], done + 1
            if state.reasons == [] and context.settings.source != "chains":
                continue
            assert state.weighted is not None
            if context.is_out_of_iterations or self._looks_improper(state, state.weighted.points):
                return
            loop.run(context, state, ChainSource(context, state, may_jump=len(self.states) == 1))
            if not state.history:
                return
            if state.health is None:
                state.transport = final_form(state.transport)
            state.weighted = explore(context, Mapped(state.transport), _LAST_LOOK)
            if next(check_mixing(state.health), None) if state.health else state.reasons != []:
                self._looks_improper(state, np.concatenate(state.history.draws(20).points))
            # The chains may have reached what seemed to be another mode.
            apart = [
                i < done or not covers(target, state, centre_of(s))
                for i, s in enumerate(self.states)
            ]
            self.states = [s for s, kept in zip(self.states, apart, strict=True) if kept]
            self.weights = self.weights[apart] / self.weights[apart].sum()

    def _looks_improper(self, state: State, points: Floats) -> bool:
        if any(reason.check == "far mass" for reason in self.lasting):
            return True
        reasons = list(
            check_far_mass(
                self._context.target,
                Mapped(state.transport),
                points,
                state.scale,
                is_explored=bool(state.history),
            )
        )
        self.lasting += reasons
        return bool(reasons)
