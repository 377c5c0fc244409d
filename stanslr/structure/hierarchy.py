"""Which variables belong at the top: the source proposes, and derivatives decide."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.language.declared import Declaration
from stanslr.targets.base import Target, Variable

Plan: TypeAlias = tuple[Variable, ...]  # the top, in q's order

ALL_TOP_UP_TO = 12
_SMALL_VARIABLE = 10
_SMALL_TOP = 24
_LARGEST_TOP = 64
_MOST_PROBED = 100
_COVARIANCE_TYPES = ("corr_matrix", "cov_matrix", "cholesky_factor_corr", "cholesky_factor_cov")
_LEAST_STEP = 0.05  # a change of curvature is second order, and would drown in rounding


def coordinates_of(variables: Iterable[Variable]) -> Ints:
    return np.array([i for v in variables for i in range(v.start, v.start + v.size)], int)


def propose_tops(
    target: Target,
    declarations: Mapping[str, Declaration],
    point: Floats,
    steps: Floats,
) -> list[Plan]:
    """Tops to try in turn, cheapest first; a later one is for when an earlier fits badly."""
    variables = sorted((v for v in target.variables if v.size), key=lambda v: v.size)
    shaping = _proposed(variables, declarations)
    everything = (*shaping, *(v for v in variables if v not in shaping))
    nested = any(prior.scale_parents for d in declarations.values() for prior in d.priors) or any(
        v.size > 2 and declarations[v.name].multiplies for v in variables if v.name in declarations
    )
    if target.dim == 1:
        return [everything]

    probed = [v for v in everything if v.size <= _LARGEST_TOP][:_MOST_PROBED]
    bending = _bending(target, probed, point, steps)
    shaping = [v for v in shaping if v in bending]
    small = _within([v for v in shaping if v.size <= _SMALL_VARIABLE], _SMALL_TOP)
    # A correlation matrix below the top would leave its effects far from Gaussian.
    matrices = [v for v in shaping if v not in small and _is_covariance(declarations.get(v.name))]
    small = _within([*small, *matrices], _LARGEST_TOP)
    large = [v for v in shaping if v not in small and _is_scale_or_factor(declarations.get(v.name))]
    wide = _within([*small, *large], _LARGEST_TOP)
    others = [v for v in bending if v not in shaping and v.size <= _SMALL_VARIABLE]
    located = (*small, *_within(others, ALL_TOP_UP_TO))
    plans = [small, wide, located]
    if any(_multiplies_latents(declarations.get(v.name), small) for v in wide if v not in small):
        plans = [wide, small, located]
    plans = [plan for plan in plans if len(plan) < len(variables)] or [everything]
    if target.dim <= ALL_TOP_UP_TO:
        plans = [small, everything] if nested else [everything, small]
    elif target.dim <= _SMALL_TOP:
        plans.append(everything)
    return list(dict.fromkeys(plans))


def _multiplies_latents(declared: Declaration | None, top: Plan) -> bool:
    """Whether it is a positive factor of other latents; such a product has no useful mode."""
    if declared is None or declared.lower is None:
        return False
    return bool(set(declared.multiplies) - {variable.name for variable in top})


def _is_covariance(declared: Declaration | None) -> bool:
    return declared is not None and declared.stan_type in _COVARIANCE_TYPES


def _is_scale_or_factor(declared: Declaration | None) -> bool:
    return declared is None or bool(declared.roles & {"scale", "factor"})


def _proposed(variables: list[Variable], declarations: Mapping[str, Declaration]) -> list[Variable]:
    """Scales first, then the smaller side of each product, then whatever acts nonlinearly."""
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


def _bending(target: Target, variables: list[Variable], point: Floats, steps: Floats) -> Plan:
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
    return tuple(found)


def _within(variables: list[Variable], budget: int) -> Plan:
    kept: list[Variable] = []
    for variable in variables:
        if variable.size <= budget:
            kept.append(variable)
            budget -= variable.size
    return tuple(kept)
