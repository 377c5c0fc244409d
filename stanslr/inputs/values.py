"""Whatever a user holds (lists, NumPy, pandas, polars) as the array that Stan declares."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stanslr.errors import InputError
from stanslr.inputs import limits

_NOT_FINITE = {
    sign + word: float(sign + word)
    for sign in ("", "+", "-")
    for word in ("inf", "infinity", "nan")
}
_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")


@dataclass(frozen=True)
class Unusable:
    """An entry of a file that is an error only if the program declares it."""

    fault: str


class Dumped(np.ndarray[Any, Any]):
    """An array from an R dump, where Stan takes each two neighbours for a complex number."""


def as_complex(name: str, value: Any, ndim: int) -> NDArray[Any]:
    """Complex numbers from themselves, from reals, or from Stan's pairs."""
    array = as_numbers(name, value)
    if array.dtype.kind == "c" or array.shape[ndim:] != (2,):
        return array.astype(complex)
    order: Literal["C", "F"] = "F" if isinstance(value, Dumped) else "C"
    pairs = array.astype(float).ravel(order).view(complex)
    return pairs.reshape(array.shape[:-1], order=order)


def element_name(name: str, index: Sequence[Any]) -> str:
    """Stan's name for a position that is counted from zero."""
    return f"{name}[{','.join(str(i + 1) for i in index)}]" if len(index) else name


def first_element(name: str, where: NDArray[np.bool_]) -> str:
    return element_name(name, np.unravel_index(int(np.argmax(where)), where.shape))


def missing_value(element: str) -> InputError:
    return InputError(
        f"{element} is missing. Stan takes no missing values: "
        "drop the observation, or model it as a parameter."
    )


def as_numbers(name: str, value: Any) -> NDArray[Any]:
    """A rectangular array of integers, reals or complex numbers."""
    if isinstance(value, Unusable):
        raise InputError(f"{name} {value.fault}")
    _check_size(name, value)
    if type(value).__module__.startswith("polars") and hasattr(value, "null_count"):
        is_table = hasattr(value, "rows")
        if sum(value.null_count().row(0)) if is_table else value.null_count():
            value = value.rows() if is_table else value.to_list()  # NumPy would show NaN
    if np.ma.is_masked(value):
        raise missing_value(first_element(name, np.ma.getmaskarray(value)))
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        array = _from_objects(name, value)
    return array.astype(np.int64) if array.dtype.kind == "b" else array


def as_integers(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise missing_value(first_element(name, np.isnan(array)))
    for wrong, fault in (
        (array != np.round(array), "is declared int"),
        (np.abs(array.astype(float)) >= 2.0**31, "Stan's integers have 32 bits; declare it real"),
    ):
        if wrong.any():
            raise InputError(f"{first_element(name, wrong)} is {array[wrong][0]}, but {fault}.")
    return array.astype(np.int64)


def fit_shape(name: str, array: NDArray[Any], shape: Sequence[int | None]) -> NDArray[Any]:
    """The array in the declared shape, where that can mean only one thing."""
    if array.ndim != len(shape):
        if array.size == 0 and len(shape) > 0 and (0 in shape or None in shape):
            known = [n or 0 for n in shape]
            return array.reshape(known) if math.prod(n or 1 for n in known) < 1e6 else array
        # R writes a vector of one as a number; a table of one column is a vector.
        if array.size == 1 or (len(shape) == 1 and array.size in array.shape):
            found = array.reshape([array.size] * len(shape))
            if _matches(found.shape, shape):
                return found
    if not _matches(array.shape, shape):
        swapped = array.ndim > 1 and _matches(array.shape[::-1], shape)
        raise InputError(
            f"{name} must be {_describe(shape)}, but is {_describe(array.shape)}."
            + (" Transpose it: rows come first." if swapped else "")
        )
    return array


def tuple_members(name: str, value: Any, count: int | None = None) -> list[Any]:
    """The members of a Stan tuple, written `(a, b)` or `{"1": a, "2": b}`."""
    if isinstance(value, Mapping):
        by_key = {str(key): member for key, member in value.items()}
        keys = [str(i + 1) for i in range(len(by_key))]
        value = tuple(by_key[key] for key in keys) if set(keys) == set(by_key) else None
    if not isinstance(value, tuple | list) or count not in (None, len(value)):
        raise InputError(
            f'{name} must be a tuple of {count or "numbered"} members: {{"1": ..., "2": ...}}.'
        )
    return list(value)


def _matches(found: Sequence[int], shape: Sequence[int | None]) -> bool:
    return len(found) == len(shape) and all(
        n in (None, m) for m, n in zip(found, shape, strict=True)
    )


def _describe(shape: Sequence[int | None]) -> str:
    if not shape:
        return "a single number"
    return "of size " + " x ".join("any" if n is None else str(n) for n in shape)


def _check_size(name: str, value: Any) -> None:
    """Judge by the first element at each depth, which costs nothing."""
    size, depth = 1, 0
    while isinstance(value, list | tuple) and value and depth <= limits.DATA_NESTING:
        size, depth, value = size * len(value), depth + 1, value[0]
    if depth > limits.DATA_NESTING:
        raise InputError(f"{name} is nested past the limit of {limits.DATA_NESTING}.")
    if isinstance(value, range):
        size *= (value.stop - value.start) // value.step
    elif isinstance(shape := getattr(value, "shape", None), tuple):
        size *= math.prod(shape)
    if size > limits.NUMBERS:
        raise InputError(f"{name} holds {size:,} numbers; the limit is {limits.NUMBERS:,}.")


def _from_objects(name: str, value: Any) -> NDArray[Any]:
    """The slow way, element by element, which can name the one at fault."""
    flat: list[Any] = []

    def visit(item: Any, index: tuple[int, ...]) -> tuple[int, ...]:
        if len(index) > limits.DATA_NESTING:
            raise InputError(f"{name} is nested past the limit of {limits.DATA_NESTING}.")
        if hasattr(item, "__array__") and type(item).__name__ not in _MISSING_TYPES:
            array = np.asarray(item)
            item = (array.astype(str) if array.dtype.kind in "mM" else array).tolist()
        if not isinstance(item, list | tuple | range):
            flat.append(_number(item, name, index))
            return ()
        shapes = [visit(element, (*index, i)) for i, element in enumerate(item)]
        for i, shape in enumerate(shapes):
            if shape != shapes[0]:
                raise InputError(
                    f"{name} is ragged: {element_name(name, (*index, i))} is {_describe(shape)}, "
                    f"but {element_name(name, (*index, 0))} is {_describe(shapes[0])}."
                )
        return (len(shapes), *(shapes[0] if shapes else ()))

    shape = visit(value, ())
    return np.array(flat).reshape(shape)


def _number(item: Any, name: str, index: tuple[int, ...]) -> complex:
    if isinstance(item, numbers.Integral):
        if abs(int(item)) > 1e308:
            raise InputError(f"{element_name(name, index)} is too large to be a Stan number.")
        return int(item) if abs(int(item)) < 2**63 else float(item)
    if isinstance(item, numbers.Real | Decimal):
        return float(item)
    if isinstance(item, complex):
        return item
    word = item.strip().lower() if isinstance(item, str) else None
    if word in _NOT_FINITE:
        return _NOT_FINITE[word]
    if type(item).__name__ in _MISSING_TYPES or word in ("", "na", "n/a", "null"):
        raise missing_value(element_name(name, index))
    found = f"the text {item[:40]!r}" if isinstance(item, str) else f"a {type(item).__name__}"
    raise InputError(
        f"{element_name(name, index)} is {found}, but Stan takes only numbers. "
        "Write numbers without quotes, and code categories as 1, 2, 3."
    )
