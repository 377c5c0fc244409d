"""The search over tops: try each until one fits, and keep the best by its evidence bound."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.mixture import Mixture
from stanslr.errors import FitError
from stanslr.inference.initial import Initial, find_initial
from stanslr.inference.marginal_start import start_hierarchy
from stanslr.inference.modes import find_modes, higher_basin
from stanslr.inference.rough import fit_roughly
from stanslr.inference.smoothed_start import start_smoothed
from stanslr.inference.solution import Finding, Settings, Solution
from stanslr.inference.start import Start, typical_draws
from stanslr.inference.training import Trained, train
from stanslr.structure.budget import TooCostlyError
from stanslr.structure.declared import Declaration
from stanslr.structure.describe import describe
from stanslr.structure.hierarchy import coordinates_of, propose_tops
from stanslr.targets.base import Target

_MOST_MODES = 6
_CLIMB_UP_TO = 12
_NO_FIT = "no richer approximation could be fitted"
_LEAST_WEIGHT = 0.002


@dataclass(frozen=True)
class _Candidate:
    top: Ints
    starts: list[Start]
    parts: list[Trained]
    left_out: int

    @property
    def elbos(self) -> Floats:
        return np.array([part.quality.elbo for part in self.parts])

    @property
    def elbo(self) -> float:
        return float(np.logaddexp.reduce(self.elbos))

    @property
    def main(self) -> Trained:
        return self.parts[int(self.elbos.argmax())]

    @property
    def centre(self) -> Floats:
        """Where the main part ended, or where it began if it went astray."""
        start = self.starts[int(self.elbos.argmax())].point
        if not self.main.quality.residual_variance < len(start):
            return start
        with suppress(FitError):
            return np.asarray(np.median(typical_draws(self.main.q, np.random.default_rng(0)), 0))
        return start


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
    tops, tolerable = tops_to_try(target, declarations, initial), _tolerable_variance(target.dim)
    tried: list[_Candidate] = []
    failure: Exception | None = None

    def attempt(top: Ints, starts: list[Start], hopeless: float) -> None:
        kept = starts[:_MOST_MODES]
        parts = [train(target, top, start, settings, rng, hopeless) for start in kept]
        tried.append(_Candidate(top, kept, parts, len(starts) - len(kept)))

    def search(top: Ints, initial: Initial, earlier: _Candidate | None, *, last: bool) -> None:
        nonlocal failure
        try:
            starts = _starts(target, declarations, top, initial, earlier, rng)
            if _has_jumping_leaves(starts):
                attempt(top, starts, tolerable)  # a smoothed start follows if this falls short
            elif last or not starts[0].doubtful:
                attempt(top, starts, np.inf if last or len(top) > _CLIMB_UP_TO else 5 * tolerable)
        except (FitError, np.linalg.LinAlgError) as error:
            failure = error

    search(tops[0], initial, None, last=len(tops) == 1)
    if _is_lost(tried, target.dim) and len(tops[0]) < target.dim:
        with suppress(FitError, np.linalg.LinAlgError):
            if (point := higher_basin(target, tops[0], initial, rng)) is not None:
                search(tops[0], replace(initial, point=point), None, last=len(tops) == 1)
    for top in tops[1:]:
        if not tried:
            search(top, initial, None, last=top is tops[-1])
        elif not _is_settled(best := _best(tried), top, initial):
            search(top, replace(initial, point=best.centre), best, last=top is tops[-1])
    if tried and _looks_kinked(leader := _best(tried), tolerable):
        with suppress(FitError, np.linalg.LinAlgError):
            points = _pilot_draws(target, initial, leader, rng)
            attempt(leader.top, [start_smoothed(target, leader.top, points, rng)], np.inf)
    if not tried or not np.isfinite(_best(tried).elbo):
        raise failure if isinstance(failure, TooCostlyError) else TooCostlyError(_NO_FIT)
    return _solution(target, declarations, settings, tried)


def _best(tried: list[_Candidate]) -> _Candidate:
    return max(tried, key=lambda candidate: np.nan_to_num(candidate.elbo, nan=-np.inf))


def _is_lost(tried: list[_Candidate], dim: int) -> bool:
    return not tried or not _best(tried).main.quality.residual_variance < dim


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


def _looks_kinked(best: _Candidate, tolerable: float) -> bool:
    """A poor fit whose conditional is neither Gaussian nor smooth in θ."""
    lower = best.main.q.conditional
    rough = lower is not None and lower.innovations is not None and lower.interpolant is None
    return rough and len(best.parts) == 1 and not best.main.quality.residual_variance < tolerable


def _solution(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    tried: list[_Candidate],
) -> Solution:
    steps = (step for candidate in tried for part in candidate.parts for step in part.trace)
    trace = [replace(step, iteration=count) for count, step in enumerate(steps, start=1)]
    best = _best(tried)
    q, kept_parts, findings = _combine(target, best)
    lower = best.main.q.conditional
    structure = describe(
        target,
        declarations,
        best.top,
        (lower.split, lower.newton.layout) if lower else None,
        gaussian=lower is not None and lower.innovations is None,
    )
    if findings:
        structure = replace(
            structure, notes=(*structure.notes, f"modes of weight {findings[0].detail}")
        )
    optimizer = settings.optimizer or "online"
    qualities = tuple(part.quality for part in kept_parts)
    return Solution(q, structure, optimizer, best.main.converged, tuple(trace), findings, qualities)


def _starts(
    target: Target,
    declarations: Mapping[str, Declaration],
    top: Ints,
    initial: Initial,
    earlier: _Candidate | None,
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
    return [start_hierarchy(target, top, initial, rng, careful=False, earlier=points[:, top])[0]]


def _pilot_draws(
    target: Target, initial: Initial, earlier: _Candidate | None, rng: np.random.Generator
) -> Floats:
    """Draws that show roughly where the posterior lies."""
    if earlier is not None and earlier.main.quality.residual_variance < target.dim:
        return typical_draws(earlier.main.q, rng)
    return typical_draws(fit_roughly(target, initial, rng), rng)


def _is_settled(best: _Candidate, top: Ints, initial: Initial) -> bool:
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


def _combine(
    target: Target, candidate: _Candidate
) -> tuple[Approximation, list[Trained], tuple[Finding, ...]]:
    """One q, or a mixture weighted by each mode's evidence."""
    spread = np.array([min(part.quality.residual_variance, 2) for part in candidate.parts])
    evidence = np.nan_to_num(candidate.elbos + spread / 2, nan=-1e300, neginf=-1e300)
    weights = np.exp(evidence - evidence.max())
    kept = np.flatnonzero(weights > _LEAST_WEIGHT)
    parts = [candidate.parts[index] for index in kept]
    if len(kept) == 1:
        return parts[0].q, parts, ()
    weights = weights[kept] / weights[kept].sum()
    points = np.stack([candidate.starts[index].point for index in kept])
    apart = np.argsort(-np.ptp(points, axis=0))[:3]
    names = tuple(target.coordinate_name(int(index)) for index in apart)
    finding = Finding(
        "many modes" if candidate.left_out else "modes",
        names,
        ", ".join(f"{weight:.2g}" for weight in weights),
    )
    return Mixture(weights, tuple(part.q for part in parts)), parts, (finding,)
