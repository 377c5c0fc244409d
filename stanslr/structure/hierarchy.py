"""Which variables belong at the top: the source proposes, and derivatives decide."""

from collections.abc import Iterable, Mapping

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.language.declared import Declaration
from stanslr.targets.base import Target, Variable

_LARGEST_TOP = 12  # q(θ) is learned from values of the density, at a cost of its size squared
_LARGEST_TOP_OVER_SCALES = 4
_LARGEST_TOP_OVER_FEW, _FEW_LATENTS = 6, 200  # with so few latents, a map then costs less
_SMALL_VARIABLE = 10
_MOST_PROBED = 100
_LEAST_STEP = 0.05  # a change of curvature is second order, and would drown in rounding


def coordinates_of(variables: Iterable[Variable]) -> Ints:
    return np.array([i for v in variables for i in range(v.start, v.start + v.size)], int)


def propose_tops(
    target: Target, declarations: Mapping[str, Declaration], point: Floats, steps: Floats
) -> list[Ints]:
    """Choices of θ to try in turn, in q's order. None, if it is too large for Laplace's method."""
    variables = sorted((v for v in target.variables if v.size), key=lambda v: v.size)
    shaping = shaping_variables(target, declarations)
    nested = any(prior.scale_parents for d in declarations.values() for prior in d.priors) or any(
        v.size > 2 and declarations[v.name].multiplies for v in variables if v.name in declarations
    )
    everything = coordinates_of(dict.fromkeys([*shaping, *variables]))
    if target.dim == 1:
        return [everything]
    bending = _bending(target, shaping[:_MOST_PROBED], point, steps)
    top = coordinates_of(v for v in bending if v.size <= _SMALL_VARIABLE)
    long = [d for v in bending if v.size > _SMALL_VARIABLE and (d := declarations.get(v.name))]
    scales = [d for d in long if d.roles & {"scale", "factor"}]
    # A product of latents has no useful mode, and under latent scales each θ needs Newton's method.
    products = any(d.lower is not None and d.multiplies for d in scales)
    dear = len(top) > _LARGEST_TOP_OVER_FEW and 0 < target.dim - len(top) <= _FEW_LATENTS
    if products or dear or (scales and len(top) > _LARGEST_TOP_OVER_SCALES):
        return [everything] if target.dim <= _LARGEST_TOP else []
    if target.dim > _LARGEST_TOP or len(top) == target.dim:
        return [top] if len(top) <= _LARGEST_TOP else []
    return [top, everything] if nested else [everything, top]


def shaping_variables(target: Target, declarations: Mapping[str, Declaration]) -> list[Variable]:
    """Scales first, then the smaller side of each product, then whatever acts nonlinearly."""
    variables = sorted((v for v in target.variables if v.size), key=lambda v: v.size)
    known = {v.name: declarations[v.name] for v in variables if v.name in declarations}
    parents = {name for d in known.values() for prior in d.priors for name in prior.scale_parents}
    chosen = [v for v in variables if v.name in known and "scale" in known[v.name].roles]
    chosen.sort(key=lambda v: (v.size > _SMALL_VARIABLE, v.name not in parents))
    covered = {v.name for v in chosen if v.size <= _SMALL_VARIABLE}
    factors = [v for v in variables if v.name in known and v.name not in covered]
    for variable in sorted(factors, key=lambda v: (v.size, known[v.name].lower is None)):
        if set(known[variable.name].multiplies) - covered:
            covered.add(variable.name)
            chosen.append(variable)
    chosen += [v for v in variables if v.name not in known or _is_free_nonlinear(known[v.name])]
    return list(dict.fromkeys(chosen))


def _is_free_nonlinear(declared: Declaration) -> bool:
    """Effects with a learned scale stay below it, where their funnel is followed exactly."""
    return "nonlinear" in declared.roles and not any(p.scale_parents for p in declared.priors)


def _bending(
    target: Target, variables: list[Variable], point: Floats, steps: Floats
) -> list[Variable]:
    """Those whose movement changes the Hessian."""
    along = np.maximum(steps, _LEAST_STEP) * np.cos(1.0 + 2.4 * np.arange(target.dim))
    plain = target.evaluate(np.stack([point, point + along]))[1]
    found = []
    for variable in variables:
        moved = point.copy()
        moved[variable.coordinates] += along[::-1][variable.coordinates]
        values, gradients = target.evaluate(np.stack([moved, moved + along]))
        mixed = np.abs((gradients[1] - gradients[0]) - (plain[1] - plain[0]))
        size = np.abs(gradients).sum(axis=0) + np.abs(plain).sum(axis=0)
        if not np.isfinite(values).all() or (mixed > 1e-10 * size).any():
            found.append(variable)
    return found
