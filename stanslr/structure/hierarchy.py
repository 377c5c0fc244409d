"""Which variables shape the rest, by what the source says of them."""

from collections.abc import Iterable, Mapping

import numpy as np

from stanslr._arrays import Ints
from stanslr.language.declared import Declaration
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
