"""Moves from a mode to where its twin would be: labels exchanged, or a factor's sign changed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.language.declared import Declaration
from stanslr.search.priors import signed_partners
from stanslr.targets.base import Target, Variable

_MOST_LABELS = 50
_MOST_FACTORS = 3  # of one variable, each negated in turn
_SAME_WITHIN = 0.1  # of the distance between two modes, once their values are sorted


def exchanged_labels(
    target: Target, suspects: Sequence[Variable], point: Floats
) -> Iterator[Floats]:
    """For each length that could count components, the first two exchanged in every variable."""
    lengths = {n for v in suspects for n in v.shape if 1 < n <= _MOST_LABELS}
    values = _values(target, point) if lengths else {}
    for length in sorted(lengths):
        order, swapped = np.array([1, 0, *range(2, length)]), {}
        for name, value in values.items():
            for axis in np.flatnonzero(np.equal(value.shape, length)):
                value = swapped[name] = np.take(value, order, axis=int(axis))
        with suppress(InputError):  # an ordered vector has one labelling only
            if np.isfinite(moved := target.unconstrain(swapped, point)).all():
                yield moved


def changed_signs(
    target: Target, declarations: Mapping[str, Declaration], point: Floats
) -> Iterator[Floats]:
    """The largest factor negated with its partners: whole, then by slices along its short axis."""
    known = {v.name: v for v in target.variables if v.size and v.name in declarations}
    factors = [v for v in known.values() if signed_partners(declarations[v.name], declarations)]
    if not factors:
        return
    scores = max(factors, key=lambda variable: variable.size)
    partners = signed_partners(declarations[scores.name], declarations)
    group = [known[name] for name in dict.fromkeys([scores.name, *partners]) if name in known]
    for negated in (group, [v for v in group if declarations[v.name].lower is None])[
        : 1 + any(declarations[v.name].lower for v in group)
    ]:
        moved = point.copy()
        for variable in negated:
            moved[variable.coordinates] *= -1
        yield moved
    if len(scores.shape) == 2 and 1 < (count := min(scores.shape)) <= _MOST_FACTORS:
        values = _values(target, point)
        for factor in range(count):
            signs = np.where(np.arange(count) == factor, -1.0, 1.0)
            flipped = {
                v.name: np.apply_along_axis(signs.__mul__, v.shape.index(count), values[v.name])
                for v in group
                if count in v.shape and v.name in values
            }
            with suppress(InputError):
                yield target.unconstrain(flipped, point)


def are_relabelled(target: Target, first: Floats, second: Floats) -> bool:
    """Whether two points hold the same values in another order, among variables of one size.

    Sorted all together, a few values that truly differ would be lost among thousands.
    """
    names = [variable.name for variable in target.variables if variable.size]
    values = target.constrain(np.stack([first, second]), 0, names)
    values = np.arcsinh(values / (np.median(np.abs(values)) + 1e-300))  # so that no unit dominates
    sizes = [len(target.column_names([name])) for name in names]
    pools = np.repeat(sizes, sizes)
    ordered = np.hstack([np.sort(values[:, pools == size]) for size in sorted(set(sizes))])
    apart, sorted_apart = (np.linalg.norm(np.diff(v, axis=0)) for v in (values, ordered))
    return bool(sorted_apart < _SAME_WITHIN * apart)


def _values(target: Target, point: Floats) -> dict[str, Floats]:
    """The real containers among the parameters, in their declared shapes."""
    values: dict[str, Floats] = {}
    for variable in target.variables:
        names = target.column_names([variable.name]) if variable.size and variable.shape else ()
        indices = [name.partition("[")[2].rstrip("]").split(",") for name in names]
        if (
            names
            and all(i.isdigit() for i in indices[-1])
            and len(names) == np.prod(variable.shape)
        ):
            values[variable.name] = np.empty(variable.shape)
            places = tuple(np.array(indices, int).T - 1)
            values[variable.name][places] = target.constrain(point[None], 0, [variable.name])[0]
    return values
