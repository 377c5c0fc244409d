"""Stan's messages, reworded to name the user's file, line and variable."""

import re
import sys

import numpy as np

from stanslr.errors import InputError
from stanslr.inputs.data import BoundData
from stanslr.inputs.program import Program
from stanslr.inputs.values import first_element
from stanslr.language.reserved import user_names

_COMPILER_PLACE = re.compile(
    r"(Syntax|Semantic) error in '.*?', line (\d+), column (-?\d+).*?:\n"
    r"(?:\s*-{10,}\n.*?-{10,}\n)?",
    re.DOTALL,
)
_RUN_PLACE = re.compile(r"\(in '[^\n]*?', line (\d+), column [^)]*\)")
_PREFIX = re.compile(
    r"\w+\(\) failed with exception: |construct\(.*?\) failed with exception: "
    r"|Exception: |stanli [\w ]{1,12}: |\w+_namespace::\w+: ",
    re.DOTALL,
)
_BROKEN_BOUND = re.compile(r"(\w+) is (-?(?:\d+\.?\d*(?:e[-+]\d+)?|inf|nan)), but must")
_BAD_INDEX = re.compile(r"index (-?\d+) out of bounds")
_MOST_PRINTED_LINES = 10
_NOT_FINITE = re.compile(r"\b(?:inf|nan|finite)\b", re.IGNORECASE)
_IN_THE_DATA = "; in the data, "
# What mends a rejection, by what its message holds. The first that matches is given.
_MENDS = (
    (
        "not symmetric",
        "Set both halves of the matrix alike. If they differ only by rounding, pass "
        "symmetrize_from_lower_tri(K).",
    ),
    (
        "not positive (?:semi-?)?definite|last conditional variance|LDLT",
        "A covariance matrix is singular or not valid. If it is a kernel, repeated or close inputs "
        "do that: add a little to its diagonal, as add_diag(K, 1e-8). If it is built from free "
        "correlations, declare a cholesky_factor_corr.",
    ),
    (
        "max_num_steps|number of (?:iterations|steps)|Failed to integrate|CV_|KIN_",
        "A solver gave up. Raise its limit of steps, use a stiff solver, or keep the parameters "
        "in a plausible range with priors.",
    ),
    (
        "must match in size|out of range|out of bounds",
        "No value of the parameters mends that: check the sizes and indices in the program.",
    ),
)
_DECLARE_BOUNDS = "Declare bounds on the parameters that match where the density is defined."


def compiler_error(program: Program, message: str) -> InputError:
    place = _COMPILER_PLACE.search(message)
    if place is None:
        return InputError(f"{program.label} does not compile: {message.strip()[:2000]}")
    line, column = int(place[2]), max(int(place[3]), 0)
    source = "".join(program.code.split("\n")[line - 1 : line]).replace("\t", " ")
    column = len(user_names(source[:column]))
    source, start = user_names(source), max(column - 60, 0)
    reason = message[place.end() :].strip()[:1500]
    text = (
        f"{program.locate(line)}: {place[1].lower()} error.\n"
        f"    {source[start : start + 100]}\n    {' ' * (column - start)}^\n{reason}"
    )
    return InputError(user_names(text))


def plain(program: Program | None, message: str) -> str:
    """A run-time message without the backend's prefixes, and with the user's own lines."""
    message = _PREFIX.sub("", user_names(message)).strip()
    if program is not None:
        message = _RUN_PLACE.sub(lambda m: f"({program.locate(int(m[1]))})", message)
    return message.split(" | in: ")[0][:1000]


def with_suspects(reason: str, data: BoundData) -> str:
    """The reason, and the data that could have caused it. Infinite bounds are common and sound."""
    suspects = [s for s in data.not_finite if s.endswith("NaN") or _NOT_FINITE.search(reason)]
    return f"{reason.rstrip('.!')}{_IN_THE_DATA}{', '.join(suspects[:5])}" if suspects else reason


def mend(reason: str | None, otherwise: str = _DECLARE_BOUNDS) -> str:
    """What to do about a point that the program rejected for this reason."""
    advice = next((text for sign, text in _MENDS if re.search(sign, reason or "")), otherwise)
    if advice and _IN_THE_DATA in (reason or ""):
        first = "Correct that value, or drop the observation. If the program expects it:"
        return f"{first} {advice[0].lower()}{advice[1:]}"
    return advice


def loading_error(program: Program, data: BoundData, message: str) -> str:
    """Why a program refused its data, with the element at fault where stanli leaves it out."""
    message = plain(program, message)
    arrays = {n: v for n, v in data.entries.items() if isinstance(v, np.ndarray) and v.ndim}
    if (bound := _BROKEN_BOUND.match(message)) and bound[1] in arrays:
        where = np.isclose(arrays[bound[1]], float(bound[2]), rtol=5e-6, atol=0, equal_nan=True)
        if where.any():
            return first_element(bound[1], where) + message[len(bound[1]) :]
    if index := _BAD_INDEX.search(message):
        integers = {n: v == int(index[1]) for n, v in arrays.items() if v.dtype.kind == "i"}
        suspects = [first_element(name, where) for name, where in integers.items() if where.any()]
        message += ". Stan counts from 1."
        if suspects:
            message += f" In the data, {index[1]} is found at {', '.join(suspects[:5])}."
        return message
    message = with_suspects(message, data)
    advice = mend(message, "") if "definite" in message or "symmetric" in message else ""
    return f"{message.rstrip('.')}. {advice}" if advice else message


def show_printed(pieces: list[bytes], source: str) -> None:
    lines = b"".join(pieces).decode("utf-8", "replace").splitlines()
    if lines:
        shown = "".join(f"  {line[:500]}\n" for line in lines[:_MOST_PRINTED_LINES])
        sys.stderr.write(f"Printed by {source} (the rest is not shown):\n{shown}")
