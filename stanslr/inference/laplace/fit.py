"""The first form to be tried: q(θ) q(x | θ) with a Laplace conditional, about each mode."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stanslr._arrays import Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.mixture import Mixture
from stanslr.inference.laplace.start import Start
from stanslr.inference.laplace.training import Trained, train
from stanslr.inference.solution import Finding, Settings, Solution
from stanslr.language.declared import Declaration
from stanslr.structure.describe import describe
from stanslr.targets.base import Target

_MOST_MODES = 6
_LEAST_WEIGHT = 0.002


def fit_laplace(
    target: Target,
    declarations: Mapping[str, Declaration],
    top: Ints,
    starts: list[Start],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    """One q, or a mixture weighted by each mode's evidence."""
    parts = [train(target, top, start, settings, rng) for start in starts[:_MOST_MODES]]
    steps = (step for part in parts for step in part.trace)
    trace = tuple(replace(step, iteration=count) for count, step in enumerate(steps, start=1))
    evidence = np.nan_to_num([_log_evidence(part) for part in parts], nan=-1e300, neginf=-1e300)
    weights, main = np.exp(evidence - evidence.max()), parts[int(evidence.argmax())]
    kept = np.flatnonzero(weights > _LEAST_WEIGHT)
    for part in parts:
        if part.q.conditional:
            part.q.conditional.newton.learning = False  # from here on q is fixed

    lower = main.q.conditional
    below = (lower.split, lower.newton.layout) if lower else None
    gaussian = lower is not None and lower.innovations is None
    structure = describe(target, declarations, top, below, gaussian=gaussian)
    q: Approximation = main.q
    findings: tuple[Finding, ...] = ()
    if len(kept) > 1:
        weights = weights[kept] / weights[kept].sum()
        q = Mixture(weights, tuple(parts[index].q for index in kept))
        shares = ", ".join(f"{weight:.2g}" for weight in weights)
        names = differing(target, [starts[index] for index in kept])
        findings = (Finding("many modes" if len(starts) > len(parts) else "modes", names, shares),)
        structure = replace(structure, notes=(*structure.notes, f"modes of weight {shares}"))
    qualities = tuple(parts[index].quality for index in kept)
    optimizer = settings.optimizer or "online"
    return Solution(q, structure, optimizer, main.converged, trace, findings, qualities)


def differing(target: Target, starts: list[Start]) -> tuple[str, ...]:
    """The parameters in which these modes lie furthest apart."""
    apart = np.ptp([start.point for start in starts], axis=0)
    return tuple(target.coordinate_name(int(index)) for index in np.argsort(-apart)[:3])


def _log_evidence(part: Trained) -> float:
    """The bound falls short by about half the variance of log p - log q, where that is small."""
    return part.quality.elbo + min(part.quality.residual_variance, 2) / 2
