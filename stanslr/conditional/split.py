"""Which variables are scales and which latents. The source proposes, and gradients decide."""

from collections.abc import Mapping, Sequence

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.conditional.latents import Latents
from stanslr.language.declared import Declaration
from stanslr.search.priors import is_unbounded
from stanslr.structure.charts import SumToZero
from stanslr.structure.groups import Probe
from stanslr.structure.hierarchy import coordinates_of, has_local_scales, shaping_variables
from stanslr.structure.recurrence import Recurrence, find_recurrence
from stanslr.targets.base import Target, Variable

_FEWEST_LATENTS = 3
_MOST_SCALES = 28
_LONGEST_FIXED = 10  # a longer variable that falls into groups is latent, whatever its role
_MOST_SERIES = 8  # whose first values count as fixed effects
_ROUNDING = 1e-9


def scales_of(target: Target, declarations: Mapping[str, Declaration]) -> list[Variable] | None:
    """Those that shape the latents. None, if this is no hierarchy with a few of them."""
    if has_local_scales(target, declarations):
        return None
    scales = [
        variable
        for variable in shaping_variables(target, declarations)
        if _may_be_scale(variable, declarations.get(variable.name))
    ]
    count = sum(variable.size for variable in scales)
    return scales if count <= _MOST_SCALES and target.dim - count > _FEWEST_LATENTS else None


def split_latents(
    probe: Probe, declarations: Mapping[str, Declaration], scales: Sequence[Variable], sd: Floats
) -> Latents:
    """`sd` holds conditional standard deviations."""
    target, units = probe.target, sd.copy()
    rest = sorted((v for v in target.variables if v.size and v not in scales), key=lambda v: v.size)
    fixed = [coordinates_of(v for v in rest[:-1] if v.size <= _LONGEST_FIXED)]
    charts: list[SumToZero] = []
    series: list[Recurrence] = []
    summed: list[Ints] = []
    for variable in (v for v in rest if v.size > _LONGEST_FIXED):
        declared, own = declarations.get(variable.name), coordinates_of([variable])
        is_charted = declared and declared.stan_type == "sum_to_zero_vector"
        if is_charted and declared and not declared.array_rank:
            charts.append(SumToZero(variable.start, variable.start + variable.size))
            summed.append(own)
        elif _has_constrained_sum(response := _response_within(probe, own)):
            summed.append(own)
            # The constraint would otherwise set the unit, and the field's own entries be faint.
            units[own] = np.abs(response - np.median(response)).max() ** -0.5
        elif np.count_nonzero(response) > _LONGEST_FIXED and (found := _series(probe, variable)):
            series.append(found)
            # A stationary start is scaled apart from the rest, and so meets every later value.
            fixed += [found.coordinates[:, 0]] * (len(found.coordinates) <= _MOST_SERIES)
        else:
            continue
        units[own] = np.median(units[own])  # sums and differences need one unit
    names, is_multiplied = {v.name for v in scales}, np.zeros(target.dim, bool)
    for variable in (v for v in rest if v.name in declarations):
        declared = declarations[variable.name]
        parents = {*declared.multiplies, *declared.bound_parents}
        is_multiplied[variable.coordinates] = bool(names & parents)
    first = np.concatenate(fixed)
    order = np.append(first, np.setdiff1d(coordinates_of(rest), first))
    return Latents(
        target,
        coordinates_of(scales),
        order,
        len(first),
        units,
        is_multiplied,
        np.where(is_multiplied, 0.0, np.nan),
        charts,
        series,
        summed,
        any(declarations[name].is_covariance for name in names & declarations.keys()),
    )


def _may_be_scale(variable: Variable, declared: Declaration | None) -> bool:
    """Each costs several Hessians, so a location is left to the latents even if it is nonlinear."""
    if declared and declared.is_covariance:
        return True
    roles = {"scale", "factor"} if variable.size == 1 else {"scale"}  # those of a log scale
    is_location = declared and is_unbounded(declared) and not declared.roles & roles
    return variable.size <= _LONGEST_FIXED and not is_location


def _response_within(probe: Probe, own: Ints) -> Floats:
    """A column of the variable's Hessian, for a coordinate that lies inside any series."""
    density, x, steps = probe.section(own)
    is_moved = np.arange(len(own)) == int(0.37 * len(own))
    before, after = density(np.stack([x, x + steps * is_moved]))[1]
    change = (after - before) / steps[is_moved]
    return np.asarray(change * (np.abs(change) > _ROUNDING * np.abs(change).max()))


def _has_constrained_sum(response: Floats) -> bool:
    """Whether nearly all respond alike."""
    shared = np.median(response)
    return bool(np.mean(np.abs(response - shared) < 1e-6 * np.abs(shared)) > 0.7)


def _series(probe: Probe, variable: Variable) -> Recurrence | None:
    found = find_recurrence(probe.target, variable, probe.point)
    return found if found is not None and found.weights is None else None
