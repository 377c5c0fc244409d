"""Nested data as JSON values beside a list of arrays, and back into typed records."""

import math
from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from stanslr.results.schema import FIELDS

NUMERIC_KINDS = "biuf"


def encode(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """Strict JSON for `value`. Its arrays are appended to `arrays` and referred to by place."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in NUMERIC_KINDS:
        arrays.append(value)
        return {"$array": len(arrays) - 1}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) in FIELDS:
        value = {name: getattr(value, name) for name in FIELDS[type(value)]}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, arrays) for item in value]
    raise TypeError(f"a saved fit cannot hold {value!r}")


def decode(value: Any, read_array: Callable[[int], NDArray[Any]]) -> Any:
    """The inverse of `encode`, with dicts for records and lists for tuples."""
    if isinstance(value, list):
        return [decode(item, read_array) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return read_array(value["$array"])
    if "$float" in value:
        return float(value["$float"])
    return {key: decode(item, read_array) for key, item in value.items()}


def build(annotation: Any, value: Any) -> Any:
    """`value` as the annotated type, or a TypeError. The types come from us, never from a file."""
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if annotation is Any:
        return value
    if origin in (UnionType, Union):  # only ever `X | None`
        return None if value is None else build(arguments[0], value)
    if origin is Literal and value in arguments:
        return value
    if origin is tuple and isinstance(value, list):
        if arguments[0] is str and all(isinstance(item, str) for item in value):
            return tuple(value)  # there may be a million column names
        return tuple(build(arguments[0], item) for item in value)
    if origin is dict and isinstance(value, dict):
        return {key: build(arguments[1], item) for key, item in value.items()}
    if origin in FIELDS and isinstance(value, dict):
        return origin(**build_fields(origin, value))
    if origin is float and isinstance(value, int | float):
        return float(value)
    if origin in (str, int, bool, np.ndarray) and isinstance(value, origin):
        return value
    raise TypeError(f"expected {getattr(origin, '__name__', origin)}, found {value!r:.40}")


def build_fields(kind: type, saved: Mapping[str, Any]) -> dict[str, Any]:
    return {name: build(form, saved[name]) for name, form in FIELDS[kind].items() if name in saved}
