"""From a target to a fitted q: try each proposed top until one fits, and keep the best."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.mixture import Mixture
from stanslr.approximation.top import Top
from stanslr.errors import FitError, InputError
from stanslr.inference import blockwise
from stanslr.inference.initial import Initial, find_initial
from stanslr.inference.marginal_start import start_hierarchy
from stanslr.inference.modes import find_modes
from stanslr.inference.problem import Step
from stanslr.inference.rough import fit_roughly
from stanslr.inference.solution import Finding, Settings, Solution
from stanslr.inference.start import Start
from stanslr.inference.training import Trained, train
from stanslr.structure.analysis import analyze
from stanslr.structure.budget import TooCostlyError
from stanslr.structure.declared import Declaration
from stanslr.structure.describe import describe
from stanslr.structure.description import Structure
from stanslr.structure.hierarchy import coordinates_of, propose_tops
from stanslr.targets.base import Target

_MOST_MODES = 6
_CLIMB_UP_TO = 12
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


def fit_approximation(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    if settings.optimizer not in (None, "online", "batch"):
        raise InputError(f'optimizer must be "online" or "batch", not {settings.optimizer!r}.')
    if not target.dim:
        return _without_parameters(settings)
    if blockwise.needs_blocks(target, settings):
        return blockwise.fit_blocks(target, declarations, settings, rng)
    if exact := _fit_exactly(target, declarations, settings, rng):
        return exact
    try:
        with np.errstate(all="ignore"):
            return _fit_hierarchical(target, declarations, settings, rng)
    except TooCostlyError as cause:
        with np.errstate(all="ignore"):
            q = fit_roughly(target, find_initial(target, settings.inits, rng), rng)
        blocks = describe(target, declarations, q.top_coordinates, None, gaussian=True).blocks
        findings = (Finding("too costly", (), str(cause)),)
        return Solution(q, Structure("mean-field", blocks), "online", True, (), findings)


def analyze_structure(target: Target, declarations: Mapping[str, Declaration]) -> Structure:
    """The structure that a default fit tries first."""
    if not target.dim:
        return Structure("no parameters", ())
    rng = np.random.default_rng(0)
    if blockwise.needs_blocks(target, Settings()):
        return blockwise.describe_blocks(target, declarations)
    if exact := _fit_exactly(target, declarations, Settings(), rng):
        return exact.structure
    with np.errstate(all="ignore"):
        initial = find_initial(target, None, rng)
        top = _tops(target, declarations, initial)[0]
        if len(top) == target.dim:
            return describe(target, declarations, top, None, gaussian=False)
        try:
            found = analyze(target, top, initial.point, np.full(target.dim, initial.radius), rng)
        except TooCostlyError as cause:
            known = describe(target, declarations, top, None, gaussian=False)
            return replace(known, form="hierarchical", sparsity=str(cause))
    lower = (found.split, found.layout)
    return describe(target, declarations, top, lower, gaussian=found.quadratic)


def _fit_exactly(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution | None:
    # Near any one of its modes, a mixture with distant parts looks conjugate.
    if any(declared.in_mixture for declared in declarations.values()):
        return None
    return blockwise.fit_if_conjugate(target, declarations, settings, rng)


def _tops(target: Target, declarations: Mapping[str, Declaration], initial: Initial) -> list[Ints]:
    plans = propose_tops(target, declarations, initial.point, np.full(target.dim, initial.radius))
    return [coordinates_of(plan) for plan in plans]


def _fit_hierarchical(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    initial = find_initial(target, settings.inits, rng)
    best: _Candidate | None = None
    failure: FitError | None = None
    trace: list[Step] = []
    tops = _tops(target, declarations, initial)
    for top in tops:
        if best is not None and _is_settled(best, top, initial):
            continue
        hopeless = np.inf if top is tops[-1] else 5 * _tolerable_variance(target.dim)
        try:
            starts = _starts(target, declarations, top, initial, best, rng)
            kept = starts[:_MOST_MODES]
            parts = [train(target, top, start, settings, rng, hopeless) for start in kept]
        except FitError as error:
            failure = failure or error
            continue
        steps = [step for part in parts for step in part.trace]
        trace += [replace(step, iteration=len(trace) + 1 + i) for i, step in enumerate(steps)]
        candidate = _Candidate(top, kept, parts, len(starts) - len(kept))
        if best is None or candidate.elbo > best.elbo:
            best = candidate
        initial = replace(initial, point=best.starts[0].point)
    if best is None:
        assert failure is not None
        raise failure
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
    """Climbing a large top costs its size squared, so that begins from the fit before it."""
    if earlier is None or len(earlier.parts) > 1 or not _CLIMB_UP_TO < len(top) < target.dim:
        return find_modes(target, declarations, top, initial, rng, careful=earlier is not None)
    points, log_q = earlier.main.q.draw(100 + 10 * len(top), rng)
    theta = points[np.isfinite(log_q)][:, top]
    theta = theta.clip(*np.quantile(theta, [0.02, 0.98], axis=0))
    return [start_hierarchy(target, top, initial, rng, careful=True, earlier=theta)[0]]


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


def _without_parameters(settings: Settings) -> Solution:
    q = Hierarchical(np.empty(0, int), Top.empty(), None)
    return Solution(q, Structure("no parameters", ()), settings.optimizer or "online", True, ())
