"""The fits that a search has tried, and the solution that the best of them gives."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.mixture import Mixture
from stanslr.errors import FitError
from stanslr.inference.solution import Finding, Settings, Solution
from stanslr.inference.start import Start, typical_draws
from stanslr.inference.training import Trained
from stanslr.language.declared import Declaration
from stanslr.structure.describe import describe
from stanslr.targets.base import Target

_LEAST_WEIGHT = 0.002


@dataclass(frozen=True)
class Candidate:
    """One top, fitted at each of its modes."""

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


def best_of(tried: list[Candidate]) -> Candidate:
    return max(tried, key=lambda candidate: np.nan_to_num(candidate.elbo, nan=-np.inf))


def solution_from(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    tried: list[Candidate],
) -> Solution:
    steps = (step for candidate in tried for part in candidate.parts for step in part.trace)
    trace = [replace(step, iteration=count) for count, step in enumerate(steps, start=1)]
    best = best_of(tried)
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


def _combine(
    target: Target, candidate: Candidate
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
