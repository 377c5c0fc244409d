"""Stan's tokens, and the tree that the parser builds from them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

MAX_CHARACTERS = 1_000_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"""(//[^\n]*|/\*.*?(?:\*/|\Z))"""
    r"""|"[^"\n]*"?|[A-Za-z]\w*|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?i?"""
    r"""|\.[*/]=?|\.\^|%/%|[-+*/<>=!]=|&&|\|\||\S""",
    re.DOTALL | re.ASCII,
)


class UnreadableError(Exception):
    """The source is not Stan, or is past a limit on size, nesting or work."""


class Node:
    """An expression or a statement. The parser's methods say what each kind holds."""

    __slots__ = ("children", "kind", "position", "text")

    def __init__(
        self, kind: str, text: str = "", children: Sequence["Node"] = (), position: int = 0
    ) -> None:
        self.kind = kind
        self.text = text
        self.children = children
        self.position = position


class Type(NamedTuple):
    element: str
    array_rank: int = 0
    constraints: tuple[Node, ...] = ()  # kind "lower", "offset"...; text is the source
    members: int = 0  # of a tuple


class Variable(Node):
    """A declaration. Its one child, if any, is the initial value."""

    __slots__ = ("declared",)

    def __init__(self, name: str, declared: Type, initial: Sequence[Node] = ()) -> None:
        super().__init__("declare", name, initial)
        self.declared = declared


class Tokens:
    """A cursor over the source. `current` is the empty string at its end."""

    def __init__(self, code: str) -> None:
        if len(code) > MAX_CHARACTERS:
            raise UnreadableError("the program is too long")
        self._code = code.removeprefix("\ufeff")
        self._matches = [m for m in _TOKEN.finditer(self._code) if m.lastindex is None]
        self._texts = [m[0] for m in self._matches] + ["", ""]
        self._depth = 0
        self.position = 0
        self.current: str = self._texts[0]

    def peek(self) -> str:
        return self._texts[self.position + 1]

    def take(self) -> str:
        token = self.current
        if not token:
            raise UnreadableError("the program ends early")
        self.position += 1
        self.current = self._texts[self.position]
        return token

    def accept(self, token: str) -> bool:
        if self.current != token:
            return False
        self.take()
        return True

    def expect(self, token: str) -> None:
        if self.take() != token:
            raise UnreadableError(f"expected {token!r}")

    def name(self) -> str:
        if not self.current.isidentifier():
            raise UnreadableError("expected a name")
        return self.take()

    def skip_group(self, opening: str, closing: str) -> None:
        self.expect(opening)
        depth = 1
        while depth:
            token = self.take()
            depth += (token == opening) - (token == closing)

    def source_since(self, position: int) -> str:
        return self._code[self._matches[position].start() : self._matches[self.position - 1].end()]

    def descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise UnreadableError("the program is nested too deeply")

    def ascend(self) -> None:
        self._depth -= 1
