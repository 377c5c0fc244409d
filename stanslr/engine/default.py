"""The default fit, in four stages. It searches for the modes, and builds a q for each.

Where q's own draws do not clear it, chains warm up and then sample.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.approximation.mirrored import Mirrored
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.gradients import check_gradients
from stanslr.engine.build import Build, with_own_draws
from stanslr.engine.context import Context
from stanslr.engine.estimate import Mode
from stanslr.engine.impropriety import check_proper
from stanslr.engine.modes import FittedModes, centre_of
from stanslr.engine.sample import LAST_LOOK, Attempt, Restart, Sampling, first_count
from stanslr.engine.start import COMPUTED_FIRST, computed_at, is_near, resumed, start_at
from stanslr.engine.warm_up import Tuned, WarmUp
from stanslr.search.climb import Peak
from stanslr.search.modes import Search
from stanslr.targets.base import TooCostlyError

_CHECKED_AMONG = 40  # draws, since a copy of them all could double the memory


class DefaultFit:
    """Its attributes are up to date at every step, so a fit that is stopped leaves its best."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.search = Search(context.target, context.declarations, context.rng)
        self.modes = FittedModes(context.target, self.search, context.rng)
        self.lasting: list[Reason] = []  # doubts that no sampling can mend
        self.is_searched = False

    def run(self, earlier: Approximation | None = None, hints: Sequence[Floats] = ()) -> None:
        """`earlier` is a q that was right for a posterior much like this one."""
        context, search = self._context, self.search
        if isinstance(earlier, Mapped) and is_near(start := resumed(context, search, earlier)):
            mode = self.modes.add(start)
            self.is_searched = search.has_one_mode_about(centre_of(start), start.scale)
            if self.is_searched or not search.modes.peaks:
                Build(context, mode).run()
            else:  # the new data have a peak of their own
                self.modes = FittedModes(context.target, search, context.rng)
        if not self.is_searched:
            context.settings.report("searching", None)
            search.first(context.settings.inits, hints)
            search.others()
            self._build_each_mode()
        self._settle_each_mode()

    def resume(self, q: Approximation, lasting: Sequence[Reason], *, from_own_draws: bool) -> None:
        """Go on from a q whose modes were sought when it was made."""
        if isinstance(q, Mirrored):
            self.search.modes.mirrors, q = list(q.mirrors), q.original
        self.lasting, self.is_searched, parts = list(lasting), True, q.components()
        self.modes.restore([(w, resumed(self._context, self.search, part)) for w, part in parts])
        for mode, (_, part) in zip(self.modes, parts, strict=True):
            if from_own_draws or not isinstance(part, Mapped):
                Build(self._context, mode).run()
        self._settle_each_mode()

    def _build_each_mode(self) -> None:
        """A q for each peak that no earlier q covers, which also weighs it."""
        found = self.search.modes
        for peak in found.peaks:
            if only := self.modes.lone_mode_that_may_reach_further():
                self._settle(only)
            if self.modes.has_room_for(peak):
                mode = self.modes.add(start_at(self._context, self.search, peak))
                self.is_searched = len(found.peaks) == 1 and found.relabelled is None
                Build(self._context, mode, must_weigh=len(found.peaks) > 1).run()
                self.modes.reweigh(mode, peak)
        self.lasting += self.modes.check_search()
        self.is_searched = True
        if len(found.peaks) == 1 and self._context.target.dim <= COMPUTED_FIRST:
            self._try_computed(found.peaks[0])

    def _try_computed(self, peak: Peak) -> None:
        """For a small model, it is kept only if it spares the chains, which cannot teach it."""
        (mode,), context = self.modes, self._context
        has_correlations = any(each.is_covariance for each in context.declarations.values())
        if mode.best.is_cleared or has_correlations:  # few groups leave those too wide to follow
            return
        if start := computed_at(context, self.search, peak):
            other = self.modes.new_mode(start)
            if Build(context, other).run().is_cleared:
                mode.best, mode.tails = other.best, other.tails

    def _settle_each_mode(self) -> None:
        """If one has no answer, chains in the others would be wasted."""
        for mode in list(self.modes):
            if mode in self.modes:
                if not self._settle(mode):
                    break
                self.modes.merge_into(mode)
        self.lasting += self.modes.check_reach()
        self.lasting += self._check_gradients()

    def _settle(self, mode: Mode) -> bool:
        """Run chains unless its own draws have cleared q. Whether it then has an answer."""
        if mode.best.visited:
            return mode.best.has_answer
        insists = self._context.settings.source == "chains"
        if self._looks_improper(mode) and not insists:
            return False
        if insists or not mode.best.is_cleared or self.modes.unreached_peaks():
            target = self._context.target
            try:
                with target.limited_to(target.evaluations_left - LAST_LOOK):
                    self._run_chains(mode)
            except TooCostlyError:
                mode.keep(with_own_draws(self._context, mode.best, LAST_LOOK))
                raise
            mode.keep(with_own_draws(self._context, mode.best, LAST_LOOK))
            self._looks_improper(mode)
        return mode.best.has_answer

    def _run_chains(self, mode: Mode) -> None:
        context, source = self._context, self._context.settings.source
        before, count = context.target.n_evaluations, first_count(context.target.dim)
        is_alone = len(self.modes) == 1 and not self.search.modes.mirrors
        warm_up = WarmUp(context, mode, self.search.priors, count, may_jump=is_alone)
        # One q can span several peaks, and no check of it would see their shares.
        may_clear_q = source == "q" or (source == "best" and len(self.search.modes.peaks) < 2)
        tuned = warm_up.run(Tuned.first(context, mode))
        attempt = Attempt(count, may_clear_q, context.target.n_evaluations - before)
        while tuned and isinstance(ended := Sampling(context, mode, tuned, attempt).run(), Restart):
            tuned, attempt = warm_up.resume(ended.tuned), ended.attempt

    def _check_gradients(self) -> Iterator[Reason]:
        """The regression, the search and the walks along the tails all trust the gradient."""
        estimate, context = self.modes.estimates[0], self._context
        if estimate.weighted and not any(reason.check == "gradients" for reason in self.lasting):
            rows = np.flatnonzero(estimate.weighted.is_accepted)[-_CHECKED_AMONG:]
            points = estimate.weighted.points[rows]
            yield from check_gradients(context.target, points, context.rng)

    def _looks_improper(self, mode: Mode) -> bool:
        if not any(reason.check == "far mass" for reason in self.lasting):
            self.lasting += check_proper(self._context.target, self.search.priors, mode.best)
        return any(reason.check == "far mass" for reason in self.lasting)
