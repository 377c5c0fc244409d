"""Which variables shape the rest, by what the source says of them."""

from collections.abc import Iterable, Mapping

import numpy as np

from stanslr._arrays import Ints
from stanslr.language.declared import Declaration
from stanslr.structure.groups import FEWEST_GROUPS
from stanslr.targets.base import Target, Variable

_SMALL_VARIABLE = 10


def coordinates_of(variables: Iterable[Variable]) -> Ints:
    return np.array([i for v in variables for i in range(v.start, v.start + v.size)], int)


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


def has_local_scales(target: Target, declarations: Mapping[str, Declaration]) -> bool:
    return any(local_scales(v, target.variables, declarations) for v in target.variables)


def local_scales(
    effect: Variable, variables: Iterable[Variable], declarations: Mapping[str, Declaration]
) -> list[Variable]:
    """Under a shrinkage prior, the positive variables of its own size that multiply it alone."""
    declared = declarations.get(effect.name)
    if declared is None or not is_standard(declared) or effect.size < FEWEST_GROUPS:
        return []
    partners = [v for v in variables if v.name in declared.multiplies and v.shape == effect.shape]
    return [
        v
        for v in partners
        if declarations[v.name].lower in ("0", "0.0")
        and [n for n in declarations[v.name].multiplies if is_standard(declarations[n])]
        == [effect.name]
    ]


def is_standard(declared: Declaration | None) -> bool:
    priors = declared.priors if declared and not (declared.lower or declared.upper) else ()
    return bool(priors) and all(
        (p.distribution, p.arguments) in (("std_normal", ()), ("normal", (0, 1))) for p in priors
    )
