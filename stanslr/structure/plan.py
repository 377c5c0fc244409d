"""Which coordinates form which level. The source proposes an order, and gradients decide."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.language.declared import Declaration
from stanslr.structure.centred import Precisions, divide_precision
from stanslr.structure.charts import Chart, Coordinates
from stanslr.structure.groups import MOST_MEMBERS, Probe
from stanslr.structure.hierarchy import coordinates_of, is_standard, local_scales, shaping_variables
from stanslr.structure.spectrum import measure_spectrum
from stanslr.targets.base import Variable

Kind: TypeAlias = Literal["independent", "dense", "spectral"]

_SMALL_VARIABLE = 10
_MOST_CURVED = 16  # globals that act nonlinearly; a level's regression costs their square
MOST_GLOBALS = 28
_ONE_BY_ONE_UP_TO = 8  # each level costs as much overhead as several small gradients
_LARGEST_DENSE = 150
_NORMAL_PRIORS = ("normal", "std_normal", "multi_normal", "multi_normal_cholesky")


@dataclass(frozen=True)
class Stage:
    """A level before it is fitted."""

    coordinates: Ints
    kind: Kind
    n_members: int = 0  # the stages just before it, whose rows pair with these one to one
    chart: Chart | None = None
    widths: Floats | None = None  # conditional standard deviations, where the chart changes them
    has_sites: bool = False  # for an effect with a normal prior and a learned scale
    precisions: Precisions | None = None  # if that effect is centred
    n_locals: int = 0  # of its members, the first, which are its own scales


@dataclass(frozen=True)
class Plan:
    stages: tuple[Stage, ...]
    is_scale: Bools  # for the first coordinates, which may act on later ones nonlinearly
    n_globals: int  # the first coordinates, on which later ones are regressed
    n_joint: int  # the first coordinates, which are in no group or field

    @property
    def n_curved(self) -> int:
        return len(self.is_scale)

    @property
    def coordinates(self) -> Coordinates:
        order = np.concatenate([stage.coordinates for stage in self.stages])
        return Coordinates(order, [stage.chart for stage in self.stages if stage.chart])


def plan_levels(probe: Probe, declarations: Mapping[str, Declaration]) -> Plan:
    """Globals that shape the rest, then other small variables, then groups and fields."""
    target = probe.target
    shaping = shaping_variables(target, declarations)
    others = sorted((v for v in target.variables if v.size), key=lambda v: v.size)
    if target.dim <= _ONE_BY_ONE_UP_TO and any(d.multiplies for d in declarations.values()):
        shaping += [v for v in others if v.size == 1]  # a curved ridge may then join any of them
    curved: list[Variable] = []
    rest: dict[Variable, list[Stage]] = {}
    shrunk = {v: local for v in others if (local := local_scales(v, others, declarations))}
    taken = {*shrunk, *(scale for local in shrunk.values() for scale in local)}
    for variable in dict.fromkeys(v for v in (*shaping, *others) if v not in taken):
        declared = declarations.get(variable.name)
        stages = [Stage(member, "independent") for member in probe.groups(variable)]
        is_scale = declared is not None and declared.lower is not None
        is_small = variable.size <= _SMALL_VARIABLE or not stages
        has_room = sum(v.size for v in curved) + variable.size <= _MOST_CURVED
        if variable in shaping and is_small and has_room and (is_scale or not stages):
            curved.append(variable)
        else:
            rest[variable] = stages
    split = []
    for variable, stages in rest.items():
        declared = declarations.get(variable.name)
        is_scaled = _is_scaled(declared, {v.name for v in curved})
        stages = stages or [_whole(probe, variable, declared, is_scaled=is_scaled)]
        if is_scaled and declared and len(stages) == 1:
            stages = [_with_sites(probe, stages[0], declared, curved, declarations)]
        split.append(stages)
    families, joint = _families(probe, split)
    for effect, local in shrunk.items():
        scales = [Stage(coordinates_of([scale]), "independent") for scale in local]
        own = Stage(coordinates_of([effect]), "independent", has_sites=True, n_locals=len(local))
        families.append([*scales, own])
    plan = list(_global_stages(curved))
    if joint:
        plan.append(Stage(np.concatenate([stage.coordinates for stage in joint]), "dense"))
    n_joint = sum(len(stage.coordinates) for stage in plan)
    for family in families:
        plan += [replace(stage, n_members=min(i, MOST_MEMBERS)) for i, stage in enumerate(family)]
    return Plan(tuple(plan), _are_scales(curved, declarations), min(n_joint, MOST_GLOBALS), n_joint)


def _families(probe: Probe, split: list[list[Stage]]) -> tuple[list[list[Stage]], list[Stage]]:
    """Runs of stages whose rows pair one to one, shortest first, and the stages that join none.

    A field that sums to zero has one coordinate fewer than its partners, whose last is left over.
    """
    families: list[list[Stage]] = []
    joint: list[Stage] = []
    for stages in sorted(split, key=lambda stages: stages[0].kind == "independent"):
        own = stages[0].coordinates
        for family in families if stages[0].kind == "independent" else ():
            size, field = len(family[0].coordinates), family[0].kind == "dense"
            if (size == len(own) or (field and size == len(own) - 1)) and any(
                probe.are_paired(stage.coordinates, own[:size], stage.chart) for stage in family
            ):
                family += [replace(stage, coordinates=stage.coordinates[:size]) for stage in stages]
                joint += [Stage(s.coordinates[size:], "dense") for s in stages if size < len(own)]
                break
        else:
            families.append(stages)
    families.sort(key=lambda family: len(family[0].coordinates))
    alone = [len(family) == 1 and family[0].kind == "dense" for family in families]
    joint += [family[0] for family, is_alone in zip(families, alone, strict=True) if is_alone]
    return [family for family, is_alone in zip(families, alone, strict=True) if not is_alone], joint


def plan_scales(count: int) -> Plan:
    """The levels above a computed one: the first scales one by one, and any others together."""
    parts = np.split(np.arange(count), range(1, min(count, _ONE_BY_ONE_UP_TO)))
    stages = (Stage(part, "dense" if len(part) > 1 else "independent") for part in parts)
    return Plan(tuple(stages), np.ones(count, bool), count, count)


def _global_stages(curved: list[Variable]) -> Iterator[Stage]:
    one_by_one = sum(v.size for v in curved) <= _ONE_BY_ONE_UP_TO
    for variable in curved:
        coordinates = coordinates_of([variable])
        for part in coordinates[:, None] if one_by_one else [coordinates]:
            yield Stage(part, "dense" if len(part) > 1 else "independent")


def _with_sites(
    probe: Probe,
    stage: Stage,
    declared: Declaration,
    curved: list[Variable],
    declarations: Mapping[str, Declaration],
) -> Stage:
    names = {name for prior in declared.priors for name in prior.scale_parents}
    bounded = [declarations[name] for name in declared.multiplies if declarations[name].lower]
    if len(bounded) > 1 and any(factor.upper for factor in bounded):
        return stage  # a share of a variance is no power of its logit
    if is_standard(declared) or names & set(declared.bound_parents):  # or it has a multiplier
        return replace(stage, has_sites=True)
    names |= set(() if declared.priors else declared.multiplies)  # a density that is written out
    parents = coordinates_of(v for v in curved if v.name in names)
    scales = coordinates_of(curved)[_are_scales(curved, declarations)]
    if (declared.multiplies and declared.priors) or len(parents) != 1 or parents[0] not in scales:
        return stage
    place = scales.tolist().index(parents[0])
    found = divide_precision(probe, stage.coordinates, stage.chart, scales, place)
    return replace(stage, has_sites=bool(found), precisions=found)


def _are_scales(curved: list[Variable], declarations: Mapping[str, Declaration]) -> Bools:
    """By coordinate. A log scale has no bound, so it is known by its use."""
    scales = []
    for variable in curved:
        declared = declarations.get(variable.name)
        is_factor = bool(
            declared and variable.size == 1 and set(declared.multiplies) - {v.name for v in curved}
        )
        scales.append(is_factor or bool(declared and (declared.lower or "scale" in declared.roles)))
    return np.repeat(np.array(scales, bool), [variable.size for variable in curved])


def _is_scaled(declared: Declaration | None, scales: set[str]) -> bool:
    """Whether it has a normal prior whose scale is learned, in either parameterization."""
    if declared is None or any(p.distribution not in _NORMAL_PRIORS for p in declared.priors):
        return False
    parents = {*declared.multiplies, *(name for p in declared.priors for name in p.scale_parents)}
    return bool(parents) and parents <= scales


def _whole(
    probe: Probe, variable: Variable, declared: Declaration | None, *, is_scaled: bool
) -> Stage:
    """The level of a variable whose coordinates meet one another."""
    coordinates, size = coordinates_of([variable]), variable.size
    if size <= _LARGEST_DENSE and not is_scaled:
        return Stage(coordinates, "dense")
    is_local = declared is not None and not is_scaled and bool(declared.multiplies)
    at = variable.coordinates, probe.point, np.abs(probe.steps)
    if not is_local and (found := measure_spectrum(probe.target, *at, probe.rng)):
        return Stage(coordinates, "spectral", chart=found[0], widths=found[1])
    return Stage(coordinates, "independent")
