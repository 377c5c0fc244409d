"""Data and initial values: read from files or Python, checked, and written as Stan's JSON."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stanslr.errors import InputError
from stanslr.inputs import limits, values
from stanslr.inputs.npz import is_archive, read_npz
from stanslr.inputs.sizes import infer_sizes
from stanslr.inputs.text import normalize, read_text
from stanslr.language.outline import Declared, Outline
from stanslr.language.reserved import backend_name, user_names

_MANY_NUMBERS = 100_000  # past this, a quicker library repays its import
_FORMATS = 'Stan reads JSON, such as {"N": 2, "y": [0, 1]}, or R dump, such as N <- 2.'


@dataclass(frozen=True)
class BoundData:
    """The entries that a program declares, in the types and shapes it declares."""

    json: str
    entries: dict[str, Any] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)  # single integers, which size the rest
    not_finite: tuple[str, ...] = ()  # such as "y[2] is NaN": the first in each variable


def read_data(source: Any, what: str = "data") -> dict[str, Any]:
    """Entries by name from a mapping, a data frame, a file, JSON text or None.

    Values are checked later, against the program, so unused entries may hold anything.
    """
    if source is None:
        return {}
    if isinstance(source, str) and normalize(source[:100]).lstrip().startswith("{"):
        entries = _parse_json(normalize(source), f"The {what}")
        return {user_names(name): value for name, value in entries.items()}
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(os.path.expanduser(source)), what)
    names = source.keys() if hasattr(source, "keys") else getattr(source, "columns", None)
    if names is None:
        raise InputError(
            f"The {what} must be a dict or the path of a file, not a {type(source).__name__}."
        )
    return {str(name): source[name] for name in names}


def read_inits(source: Any) -> dict[str, Any]:
    """Initial values for some or all parameters, in any form that data may take."""
    return read_data(source, "inits")


def to_json(data: Mapping[str, Any]) -> str:
    """Stan's JSON for every entry, with types read from the values alone."""
    return _dump({name: _undeclared(name, value) for name, value in data.items()})


def bind_data(outline: Outline, data: Mapping[str, Any]) -> BoundData:
    """Check the entries that the program declares, and leave out the rest."""
    declarations = outline.declared("data")
    data = {**data, **infer_sizes(declarations, data)}
    sizes: dict[str, int] = {}
    bound: dict[str, Any] = {}
    not_finite: list[str] = []
    for declared in declarations:
        name = declared.name
        if name not in data and 0 not in declared.shape(sizes):
            absent = [d.name for d in declarations if d.name not in {*data, *bound}]
            raise _absent(absent, set(data) - {d.name for d in declarations})
        bound[name] = value = as_declared(name, data.get(name, []), declared, sizes)
        if declared.base == "int" and not declared.extents:
            sizes[name] = int(value)
        elif declared.base != "tuple" and np.isnan(value).any():
            element = values.first_element(name, np.isnan(value))
            # In pandas NaN marks a missing value; a program that expects those tests for them.
            if type(data[name]).__module__.startswith("pandas") and not outline.calls("is_nan"):
                raise values.missing_value(element)
            not_finite.append(f"{element} is NaN")
        elif declared.base != "tuple" and np.isinf(value).any():
            not_finite.append(f"{values.first_element(name, np.isinf(value))} is infinite")
    return BoundData(_dump(bound), bound, outline.with_derived(sizes), tuple(not_finite))


def as_declared(name: str, value: Any, declared: Declared, sizes: Mapping[str, int]) -> Any:
    """An array, or for tuples a dict by member number inside a list for each array extent."""
    shape = declared.shape(sizes)
    if any(n is not None and n < 0 for n in shape):
        raise InputError(
            f"{name} is declared with a negative size, [{', '.join(declared.extents)}]."
        )
    if declared.base == "tuple":
        return _tuples(name, value, declared, shape, sizes)
    if declared.base.startswith("complex"):
        return values.fit_shape(name, values.as_complex(name, value, len(shape)), shape)
    array = values.as_numbers(name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers, but is declared {declared.base}.")
    array = values.fit_shape(name, array, shape)
    return values.as_integers(name, array) if declared.base == "int" else array.astype(float)


def _tuples(
    name: str,
    value: Any,
    declared: Declared,
    shape: tuple[int | None, ...],
    sizes: Mapping[str, int],
) -> Any:
    if not shape:
        members = values.tuple_members(name, value, len(declared.members))
        return {
            str(i): as_declared(f"{name}.{i}", member, kind, sizes)
            for i, (member, kind) in enumerate(zip(members, declared.members, strict=True), 1)
        }
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or shape[0] not in (None, len(value)):
        raise InputError(f"{name} must be a list of {shape[0] or 'its'} tuples.")
    return [
        _tuples(f"{name}[{i}]", item, declared, shape[1:], sizes) for i, item in enumerate(value, 1)
    ]


def _undeclared(name: str, value: Any, depth: int = 0) -> Any:
    first, levels = value, depth
    while isinstance(first, list) and first and levels <= limits.DATA_NESTING:
        first, levels = first[0], levels + 1
    if levels > limits.DATA_NESTING or not isinstance(first, Mapping | tuple):
        return values.as_numbers(name, value)
    if isinstance(value, list):
        return [_undeclared(f"{name}[{i}]", item, depth + 1) for i, item in enumerate(value, 1)]
    members = enumerate(values.tuple_members(name, value), 1)
    return {str(i): _undeclared(f"{name}.{i}", member, depth + 1) for i, member in members}


def _dump(entries: Mapping[str, Any]) -> str:
    def listed(array: NDArray[Any]) -> Any:
        if array.dtype.kind == "c":
            array = np.stack([array.real, array.imag], axis=-1)
        if array.dtype.kind != "f":
            return array.tolist()
        array = array.astype(float, copy=False)
        if np.isfinite(array).all():
            return array.tolist()
        spelled = array.astype(object)  # quoted, since JSON has no such numbers
        spelled[np.isnan(array)] = "NaN"
        spelled[array == math.inf] = "Inf"
        spelled[array == -math.inf] = "-Inf"
        return spelled.tolist()

    def written(value: Any) -> str:
        is_large = isinstance(value, np.ndarray) and value.size > _MANY_NUMBERS
        if is_large and value.dtype in (np.int64, np.float64) and np.isfinite(value).all():
            import orjson

            rows = np.ascontiguousarray(value)
            return orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY).decode()
        return json.dumps(value, default=listed, separators=(",", ":"))

    pairs = (f"{json.dumps(backend_name(name))}:{written(v)}" for name, v in entries.items())
    return f"{{{','.join(pairs)}}}"


def _absent(names: list[str], unused: Iterable[str]) -> InputError:
    spellings = {name.strip().lower(): name for name in unused}
    close = get_close_matches(names[0].lower(), spellings, n=1, cutoff=0.75)
    hint = f" Is {spellings[close[0]]!r} meant to be {names[0]}?" if close else ""
    return InputError(f"no value is given for {', '.join(names)}.{hint}")


def _read_file(path: Path, what: str) -> dict[str, Any]:
    if is_archive(path):
        return read_npz(path)
    text = read_text(path, f"{what} file", limits.DATA_BYTES)
    start = text[:10_000].lstrip()
    if not start and not text.strip():
        return {}
    if start.startswith(("{", "[")) or (path.suffix.lower() == ".json" and "<-" not in start):
        return _parse_json(text, str(path))
    if "<-" in text or path.suffix.lower() in (".r", ".rdump"):
        from stanslr.inputs.rdump import parse_rdump

        return parse_rdump(text, str(path))
    raise InputError(f"{path} is not a Stan {what} file. {_FORMATS}")


def _plain_json(text: str) -> dict[str, Any] | None:
    """The quick way, for an object of strict JSON with no tuple and no name given twice."""
    import orjson

    try:
        entries = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    return entries if isinstance(entries, dict) and text.count(":") == len(entries) else None


def _parse_json(text: str, label: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for name, value in pairs:
            if entries.setdefault(name, value) is not value and entries[name] != value:
                raise InputError(f"{label}: {name} is given twice, with different values.")
        return entries

    if len(text) > _MANY_NUMBERS and (plain := _plain_json(text)) is not None:
        return plain
    if "nf" in text:  # Stan also reads a bare Inf, which Python spells Infinity
        text = re.sub(r"(?<=[\[,:\s])(?:\+|(-))?Inf(?:inity)?(?=\s*[\],}])", r"\1Infinity", text)
    if "-NaN" in text:
        text = re.sub(r"(?<=[\[,:\s])-NaN(?=\s*[\],}])", "NaN", text)
    try:
        entries = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20].strip()
        raise InputError(
            f"{label}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg}) near {near!r}."
        ) from None
    except RecursionError:
        raise InputError(f"{label} is nested past the limit of {limits.DATA_NESTING}.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{label} holds a number that is too long to read.") from None
    if not isinstance(entries, dict):
        raise InputError(f"{label} must hold one JSON object, with an entry a variable. {_FORMATS}")
    return entries
