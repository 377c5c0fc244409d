"""Which coordinates form which level. The source proposes an order, and gradients decide."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.language.declared import Declaration
from stanslr.structure.charts import Autoregression, Chart, Coordinates, SumToZero
from stanslr.structure.hierarchy import coordinates_of, shaping_variables
from stanslr.structure.recurrence import find_recurrence
from stanslr.structure.sparsity import Density, Pattern, probe_pattern, responding_share
from stanslr.targets.base import Target, TooCostlyError, Variable

Kind: TypeAlias = Literal["independent", "dense", "sparse"]

_FEWEST_GROUPS = 5  # fewer share too little to be fitted together
_MOST_MEMBERS = 12
_SMALL_VARIABLE = 10
_MOST_CURVED = 16  # globals that act nonlinearly; a level's regression costs their square
_MOST_GLOBALS = 28
_ONE_BY_ONE_UP_TO = 8  # each level costs as much overhead as several small gradients
_LARGEST_DENSE = 150


@dataclass(frozen=True)
class Stage:
    """A level before it is fitted."""

    coordinates: Ints
    kind: Kind
    n_members: int = 0  # the stages just before it, whose rows pair with these one to one
    pattern: Pattern | None = None


@dataclass(frozen=True)
class Plan:
    stages: tuple[Stage, ...]
    n_curved: int
    n_globals: int
    charts: tuple[Chart, ...]

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(np.concatenate([s.coordinates for s in self.stages]), self.charts)


def plan_levels(
    target: Target,
    declarations: Mapping[str, Declaration],
    point: Floats,
    steps: Floats,
    rng: np.random.Generator,
) -> Plan:
    """Globals that shape the rest, then other small variables, then groups and fields."""
    shaping = shaping_variables(target, declarations)
    others = sorted((v for v in target.variables if v.size), key=lambda v: v.size)
    probe = _Probe(target, point, steps, rng)
    curved: list[Variable] = []
    split: dict[Variable, list[Stage]] = {}
    for variable in dict.fromkeys([*shaping, *others]):
        declared = declarations.get(variable.name)
        stages = probe.groups(variable)
        is_scale = declared is not None and declared.lower is not None
        is_small = variable.size <= _SMALL_VARIABLE or not stages
        has_room = sum(v.size for v in curved) + variable.size <= _MOST_CURVED
        if variable in shaping and is_small and has_room and (is_scale or not stages):
            curved.append(variable)
        else:
            split[variable] = stages or probe.whole(variable, declared)

    families: dict[int, list[Stage]] = defaultdict(list)
    for stages in sorted(split.values(), key=lambda stages: stages[0].kind != "sparse"):
        families[len(stages[0].coordinates)] += stages
    spare = _pair_constrained_fields(families)
    joint = spare + [
        families.pop(size)
        for size, stages in sorted(families.items())
        if all(s.kind == "dense" for s in stages) and (len(stages) == 1 or size < _FEWEST_GROUPS)
    ]
    plan = list(_global_stages(curved))
    if joint:
        plan.append(Stage(np.concatenate([s.coordinates for part in joint for s in part]), "dense"))
    n_globals = min(sum(len(stage.coordinates) for stage in plan), _MOST_GLOBALS)
    for _, family in sorted(families.items()):
        plan += [replace(stage, n_members=min(i, _MOST_MEMBERS)) for i, stage in enumerate(family)]
    return Plan(tuple(plan), sum(v.size for v in curved), n_globals, tuple(probe.charts))


def _pair_constrained_fields(families: dict[int, list[Stage]]) -> list[list[Stage]]:
    """A field that sums to zero has one coordinate fewer than its partners. Returns their last."""
    spare = []
    for size in sorted(families):
        partners = families.get(size + 1, [])
        is_field = size in families and families[size][0].kind != "independent"
        if is_field and partners and all(stage.kind == "independent" for stage in partners):
            del families[size + 1]
            families[size] += [Stage(s.coordinates[:-1], s.kind) for s in partners]
            spare.append([Stage(s.coordinates[-1:], "dense") for s in partners])
    return spare


def _global_stages(curved: list[Variable]) -> Iterator[Stage]:
    one_by_one = sum(v.size for v in curved) <= _ONE_BY_ONE_UP_TO
    for variable in curved:
        coordinates = coordinates_of([variable])
        for part in coordinates[:, None] if one_by_one else [coordinates]:
            yield Stage(part, "dense" if len(part) > 1 else "independent")


class _Probe:
    """Tests one variable's own block of the Hessian, with the rest held."""

    def __init__(
        self, target: Target, point: Floats, steps: Floats, rng: np.random.Generator
    ) -> None:
        self._target, self._point, self._rng = target, point, rng
        self._steps = steps * rng.uniform(0.5, 1, len(steps)) * rng.choice([-1, 1], len(steps))
        self.charts: list[Chart] = []

    def groups(self, variable: Variable) -> list[Stage]:
        """A stage for each member, if the variable falls into groups that never meet."""
        density, x, steps = self._section(variable, None)
        for table in _groupings(variable):
            moved = np.zeros(variable.size, bool)
            moved[table[self._rng.permutation(len(table))[: len(table) // 2]]] = True
            if not responding_share(density, x, steps, moved):
                return [Stage(variable.start + member, "independent") for member in table.T]
        return []

    def whole(self, variable: Variable, declared: Declaration | None) -> list[Stage]:
        coordinates = coordinates_of([variable])
        if variable.size <= _LARGEST_DENSE:
            return [Stage(coordinates, "dense")]
        for chart in self._charts_to_try(variable, declared):
            density, x, steps = self._section(variable, chart)
            pair = np.isin(np.arange(variable.size), variable.size // 2 + np.arange(2))
            if responding_share(density, x, steps, pair, balanced=True) < 0.25:
                try:
                    pattern = probe_pattern(density, x, steps, self._rng, balanced=True)
                except TooCostlyError:
                    break
                self.charts += [chart] if chart else []
                return [Stage(coordinates, "sparse", pattern=pattern)]
        return [Stage(coordinates, "independent")]

    def _charts_to_try(
        self, variable: Variable, declared: Declaration | None
    ) -> Iterator[Chart | None]:
        if declared and declared.stan_type == "sum_to_zero_vector" and not declared.array_rank:
            yield SumToZero(variable.start, variable.start + variable.size)
        yield None
        found = find_recurrence(self._target, variable, self._point)
        if found is not None and found.weights is None:
            phi = found.coefficients(self._target, self._point[None])[0]
            yield Autoregression(found.coordinates, phi)

    def _section(self, variable: Variable, chart: Chart | None) -> tuple[Density, Floats, Floats]:
        view = Coordinates(np.arange(self._target.dim), [chart] if chart else [])
        origin, own = view.from_program(self._point[None]), variable.coordinates

        def density(values: Floats) -> tuple[Floats, Floats]:
            x = origin.repeat(len(values), axis=1)
            x[own] = values.T
            log_p, gradients = self._target.evaluate(view.to_program(x))
            return log_p, view.pull_back(gradients)[own].T

        return density, origin[own, 0], self._steps[own]


def _groupings(variable: Variable) -> Iterator[Ints]:
    """Tables of groups by members: each coordinate alone, then slices along an axis."""
    flat = np.arange(variable.size)
    for count in sorted({variable.size, *variable.shape}, reverse=True):
        members, left = divmod(variable.size, count)
        if count >= _FEWEST_GROUPS and 0 < members <= _MOST_MEMBERS and not left:
            yield flat.reshape(count, members)
            if members > 1:
                yield flat.reshape(members, count).T
