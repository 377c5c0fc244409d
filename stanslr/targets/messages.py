"""Stan's messages, reworded to name the user's file, line and variable."""

import re
import sys

import numpy as np

from stanslr.errors import InputError
from stanslr.language.reserved import user_names
from stanslr.targets.data import BoundData
from stanslr.targets.program import Program
from stanslr.targets.values import first_element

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


def show_printed(pieces: list[str], source: str) -> None:
    lines = "".join(pieces).splitlines()
    if lines:
        shown = "".join(f"  {line[:500]}\n" for line in lines[:_MOST_PRINTED_LINES])
        sys.stderr.write(f"Printed by {source} (the rest is not shown):\n{shown}")
