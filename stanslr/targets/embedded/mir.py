"""The calls of Stan's functions in a translated program, with the types that stanc gave them.

stanli's intermediate form is a header and then base64. Within it, an expression is a tag, its
parts, and its type; a string or a list is led by its length.
"""

import base64
import re
import struct
from collections.abc import Generator, Iterator, Set
from dataclasses import dataclass, field
from typing import NamedTuple

_HEADER = "STANLI2:"
_VARIABLE, _INTEGER, _REAL, _STRING, _CALL, _UNSUPPORTED = 0, 1, 2, 3, 4, 10
_LEAVES = ("other", "int", "real", "complex", "vector", "row_vector", "matrix")
_STANS_CALL = re.compile(rb"\x04\x00(.)\x00\x00\x00([A-Za-z]\w*)[\x00\x01]", re.DOTALL)
_LENGTH = struct.Struct("<I")


class Overload(NamedTuple):
    name: str
    types: tuple[str, ...]  # after promotion, as Stan writes them

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.types)})"


class Call(NamedTuple):
    overload: Overload
    name_at: int
    first_argument: memoryview


@dataclass
class _Open:
    """An expression whose arguments are being read."""

    name: str
    name_at: int
    count: int
    ends: list[int]  # where its arguments start, and then where each of them ends
    types: list[str] = field(default_factory=list)


def calls(mir: str) -> Iterator[Call]:
    data, position = _decoded(mir), 0
    while found := _STANS_CALL.search(data, position):
        position = found.start() + 1
        if found[1][0] == len(found[2]):
            position = yield from _expression(data, found.start())


def with_unknown_names(mir: str, overloads: Set[Overload]) -> str:
    """Each such call is named by its whole signature, so stanli refuses it where it would run."""
    data = _decoded(mir)
    for overload, at, _ in sorted(calls(mir), key=lambda call: -call.name_at):
        if overload in overloads:
            name = str(overload).encode()
            data = data[:at] + _LENGTH.pack(len(name)) + name + data[_string(data, at)[1] :]
    return _HEADER + base64.b64encode(data).decode()


def _decoded(mir: str) -> bytes:
    return base64.b64decode(mir.removeprefix(_HEADER))


def _string(data: bytes, position: int) -> tuple[bytes, int]:
    stop = position + 4 + _LENGTH.unpack_from(data, position)[0]
    return data[position + 4 : stop], stop


def _expression(data: bytes, position: int) -> Generator[Call, None, int]:
    """Returns where it ends. A sum of a thousand terms is too deep for recursion."""
    stack: list[_Open] = []
    while True:
        tag, name, name_at, count = data[position], "", position + 2, 0
        position += 1
        if tag in (_VARIABLE, _STRING):
            position = _string(data, position)[1]
        elif tag in (_INTEGER, _REAL):
            position += 4 * tag
        elif tag != _UNSUPPORTED:
            if tag == _CALL:
                text, stop = _string(data, name_at)
                name, position = text.decode() * (data[position] == 0), stop + 1
            count, position = _LENGTH.unpack_from(data, position)[0], position + 4
        stack.append(_Open(name, name_at, count, [position]))
        while len(stack[-1].types) == stack[-1].count:
            done = stack.pop()
            if done.name:
                first = memoryview(data)[done.ends[0] : done.ends[:2][-1]]
                yield Call(Overload(done.name, tuple(done.types)), done.name_at, first)
            position = _string(data, position)[1]
            depth, leaf = data[position], _LEAVES[data[position + 1]]
            position = _string(data, position + 4)[1]
            if not stack:
                return position
            stack[-1].types.append(f"array[{',' * (depth - 1)}] {leaf}" if depth else leaf)
            stack[-1].ends.append(position)
