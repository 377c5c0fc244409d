"""Sizes that the data leave out, worked out from the containers that they size."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stanslr.errors import InputError
from stanslr.inputs import values
from stanslr.language.outline import Declared


def infer_sizes(declarations: Sequence[Declared], data: Mapping[str, Any]) -> dict[str, int]:
    """Each absent integer for which the declared extents leave one answer."""
    integers = [d.name for d in declarations if d.base == "int" and not d.extents]
    unknown = [name for name in integers if name not in data]
    if not unknown:
        return {}
    known = {name: _integer(name, data[name]) for name in integers if name in data}
    shapes = [(d, shape) for d in declarations if d.name in data and (shape := _shape(d, data))]
    count = -1
    while count < len(known):  # one size may leave another alone in an extent
        count = len(known)
        for name in (name for name in unknown if name not in known):
            answers = dict(_answers(name, shapes, known))
            if len(answers) > 1:
                implied = ", but ".join(f"{by} makes it {n}" for n, by in list(answers.items())[:2])
                raise InputError(f"no value is given for {name}, and the sizes differ: {implied}.")
            if answers:
                (known[name],) = answers
    return {name: known[name] for name in unknown if name in known}


def _integer(name: str, value: Any) -> int:
    return int(values.as_integers(name, values.fit_shape(name, values.as_numbers(name, value), ())))


def _shape(declared: Declared, data: Mapping[str, Any]) -> tuple[int, ...]:
    """The extents that the value shows beyond doubt, or none."""
    value, rank = data[declared.name], len(declared.extents)
    if not rank:
        return ()
    if declared.base == "tuple":
        return (len(value),) if isinstance(value, list) else ()
    array = values.as_numbers(declared.name, value)
    shape: tuple[int, ...] = array.shape
    if declared.base.startswith("complex") and array.dtype.kind != "c" and shape[rank:] == (2,):
        shape = shape[:rank]
    if len(shape) == rank:
        return shape
    if array.size == 1 or (rank == 1 and array.size in shape):
        return (array.size,) * rank
    return ()


def _answers(
    name: str, shapes: Sequence[tuple[Declared, tuple[int, ...]]], known: Mapping[str, int]
) -> Iterator[tuple[int, str]]:
    """A value and the variable that implies it, for each extent that is linear in `name`."""
    for declared, shape in shapes:
        trials = zip(*(declared.shape({**known, name: n}) for n in range(3)), shape, strict=False)
        for at_0, at_1, at_2, found in trials:
            if at_0 is None or at_1 is None or at_0 == at_1 or at_2 != 2 * at_1 - at_0:
                continue
            n, remainder = divmod(found - at_0, at_1 - at_0)
            if n >= 0 and not remainder:
                yield n, declared.name
