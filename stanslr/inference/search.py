"""The search over tops: try each until one fits, and keep the best by its evidence bound."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.errors import FitError
from stanslr.inference.candidates import Candidate, best_of, solution_from
from stanslr.inference.initial import Initial, find_initial
from stanslr.inference.marginal_start import find_summit, start_at
from stanslr.inference.modes import find_modes, higher_basin
from stanslr.inference.rough import fit_roughly
from stanslr.inference.smoothed_start import start_smoothed
from stanslr.inference.solution import Settings, Solution
from stanslr.inference.start import Start, typical_draws
from stanslr.inference.training import train
from stanslr.language.declared import Declaration
from stanslr.structure.budget import TooCostlyError
from stanslr.structure.hierarchy import coordinates_of, propose_tops
from stanslr.targets.base import Target

_MOST_MODES = 6
_CLIMB_UP_TO = 12
_NO_FIT = "no richer approximation could be fitted"
_FAILURES = (FitError, np.linalg.LinAlgError)


def tops_to_try(
    target: Target, declarations: Mapping[str, Declaration], initial: Initial
) -> list[Ints]:
    plans = propose_tops(target, declarations, initial.point, np.full(target.dim, initial.radius))
    return [coordinates_of(plan) for plan in plans]


def fit_hierarchical(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    initial = find_initial(target, settings.inits, rng)
    search = _Search(target, declarations, settings, rng)
    first, *later = tops_to_try(target, declarations, initial)
    search.try_top(first, initial, last=not later)
    if search.is_lost and len(first) < target.dim:
        search.try_higher_basin(first, initial, last=not later)
    for top in later:
        best = search.best
        if best is None:
            search.try_top(top, initial, last=top is later[-1])
        elif not _is_settled(best, top, initial):
            search.try_top(top, replace(initial, point=best.centre), best, last=top is later[-1])
    if (best := search.best) and _calls_for_smoothing(best, target.dim):
        search.try_smoothed(best, initial)
    if (best := search.best) is None or not np.isfinite(best.elbo):
        failure = search.failure
        raise failure if isinstance(failure, TooCostlyError) else TooCostlyError(_NO_FIT)
    return solution_from(target, declarations, settings, search.tried)


@dataclass
class _Search:
    """An attempt that fails leaves the earlier ones standing."""

    target: Target
    declarations: Mapping[str, Declaration]
    settings: Settings
    rng: np.random.Generator
    tried: list[Candidate] = field(default_factory=list)
    failure: Exception | None = None

    @property
    def best(self) -> Candidate | None:
        return best_of(self.tried) if self.tried else None

    @property
    def is_lost(self) -> bool:
        return self.best is None or not self.best.main.quality.residual_variance < self.target.dim

    def try_top(
        self, top: Ints, initial: Initial, earlier: Candidate | None = None, *, last: bool
    ) -> None:
        tolerable = _tolerable_variance(self.target.dim)
        try:
            starts = _starts(self.target, self.declarations, top, initial, earlier, self.rng)
            if _has_jumping_leaves(starts):
                self._train(top, starts, tolerable)  # a smoothed start follows if this falls short
            elif not starts[0].doubtful or (last and self.is_lost):
                hopeless = np.inf if last or len(top) > _CLIMB_UP_TO else 5 * tolerable
                self._train(top, starts, min(hopeless, _no_rival(earlier)))
        except _FAILURES as error:
            self.failure = error

    def try_higher_basin(self, top: Ints, initial: Initial, *, last: bool) -> None:
        with suppress(*_FAILURES):
            if (point := higher_basin(self.target, top, initial, self.rng)) is not None:
                self.try_top(top, replace(initial, point=point), last=last)

    def try_smoothed(self, leader: Candidate, initial: Initial) -> None:
        with suppress(*_FAILURES):
            points = _pilot_draws(self.target, initial, leader, self.rng)
            start = start_smoothed(self.target, leader.top, points, self.rng)
            self._train(leader.top, [start], _no_rival(leader))

    def _train(self, top: Ints, starts: list[Start], hopeless: float) -> None:
        kept = starts[:_MOST_MODES]
        parts = [train(self.target, top, s, self.settings, self.rng, hopeless) for s in kept]
        self.tried.append(Candidate(top, kept, parts, len(starts) - len(kept)))


def _no_rival(leader: Candidate | None) -> float:
    """The variance after a first round past which more rounds will not overtake the leader."""
    return max(3 * leader.main.quality.residual_variance, 0.6) if leader else np.inf


def _declares_kink(target: Target, declarations: Mapping[str, Declaration], top: Ints) -> bool:
    lower = (
        declarations.get(v.name) for v in target.variables if v.size > 1 and v.start not in top
    )
    return any(p.distribution == "double_exponential" for d in lower if d for p in d.priors)


def _has_jumping_leaves(starts: list[Start]) -> bool:
    """Skewed leaves whose modes are not smooth in θ, as where each leaf has two."""
    start, lower = starts[0], starts[0].conditional
    rough = lower is not None and lower.interpolant is None and not lower.newton.layout.n_border
    return rough and start.skewed_leaves and len(starts) == 1


def _calls_for_smoothing(best: Candidate, dim: int) -> bool:
    """A poor fit whose conditional is not smooth in θ, or whose mode is far from its mass."""
    lower, variance = best.main.q.conditional, best.main.quality.residual_variance
    if lower is None or lower.innovations is None or len(best.parts) > 1:
        return False
    return not variance < (dim if lower.interpolant else _tolerable_variance(dim))


def _starts(
    target: Target,
    declarations: Mapping[str, Declaration],
    top: Ints,
    initial: Initial,
    earlier: Candidate | None,
    rng: np.random.Generator,
) -> list[Start]:
    """Climb the marginal, unless the top is so large or the density so kinked that it cannot."""
    careful = earlier is not None
    if len(top) == target.dim or (earlier is not None and len(earlier.parts) > 1):
        return find_modes(target, declarations, top, initial, rng, careful=careful)
    if _declares_kink(target, declarations, top):
        return [start_smoothed(target, top, _pilot_draws(target, initial, earlier, rng), rng)]
    if len(top) <= _CLIMB_UP_TO:
        return find_modes(target, declarations, top, initial, rng, careful=careful)
    points = _pilot_draws(target, initial, earlier, rng)
    initial = replace(initial, point=points.mean(axis=0))
    summit = find_summit(target, top, initial, rng, careful=False, earlier=points[:, top])
    return [start_at(summit, rng)]


def _pilot_draws(
    target: Target, initial: Initial, earlier: Candidate | None, rng: np.random.Generator
) -> Floats:
    """Draws that show roughly where the posterior lies."""
    if earlier is not None and earlier.main.quality.residual_variance < target.dim:
        return typical_draws(earlier.main.q, rng)
    return typical_draws(fit_roughly(target, initial, rng), rng)


def _is_settled(best: Candidate, top: Ints, initial: Initial) -> bool:
    """Whether trying `top` is not worth its cost."""
    quality, dim = best.main.quality, len(initial.point)
    tolerable = quality.residual_variance < _tolerable_variance(dim)
    adequate = quality.top_error < 0.13 and quality.latent_misfit.max(initial=0) < 0.6
    # A curved ridge can run on past q's end unseen, and a conditional would follow it exactly.
    adequate &= not (len(best.top) == dim and best.main.q.top.is_curved)
    poorer = len(top) < len(best.top) < dim
    return bool(tolerable and (adequate or poorer)) or initial.budget.share_spent > 0.7


def _tolerable_variance(dim: int) -> float:
    """Of log p - log q. Small misfits in many latents add up, and do no harm."""
    return 0.15 + dim / 150
