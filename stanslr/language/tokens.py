"""Stan's tokens, and a cursor over them."""

import re

MAX_NESTING = 100

# Old programs also have comments that open with "#".
_COMMENT = r'//[^\n]*|/\*.*?(?:\*/|\Z)|\#(?!include[ \t"<])[^\n]*'
COMMENT_OR_STRING = _COMMENT + r'|"[^"\n]*"'
_TOKEN = re.compile(
    rf"({_COMMENT}|\A\ufeff)"
    r"""|"[^"\n]*"?|[A-Za-z]\w*|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?[\d_]+)?i?"""
    r"""|\.[*/]=?|\.\^|%/%|[-+*/<>=!]=|&&|\|\||\S""",
    re.DOTALL | re.ASCII,
)
_OPENING, _CLOSING = frozenset("([{"), frozenset(")]}")


class UnreadableError(Exception):
    """The source is not Stan, or is past a limit on size, nesting or work."""


def without_comments(code: str) -> str:
    """The code with comments and strings blanked, each character in its place."""
    return re.sub(COMMENT_OR_STRING, lambda m: re.sub(".", " ", m[0]), code, flags=re.DOTALL)


def slashed_comments(code: str) -> str:
    """The code with `//` for the `#` that opens a comment."""

    def slashed(match: re.Match[str]) -> str:
        if not match[0].startswith("#"):
            return match[0]
        return " " * code.endswith("/", 0, match.start()) + "//" + match[0].lstrip("#")

    return re.sub(COMMENT_OR_STRING, slashed, code, flags=re.DOTALL) if "#" in code else code


class Tokens:
    """A cursor over the source. `current` is the empty string at its end."""

    def __init__(self, code: str) -> None:
        matches = [m for m in _TOKEN.finditer(code) if m.lastindex is None]
        self.code = code
        self.texts = [m[0] for m in matches] + ["", ""]
        self.offsets = [m.start() for m in matches] + [len(code)] * 2
        self.depth = self.position = 0
        self.current: str = self.texts[0]

    def peek(self) -> str:
        return self.texts[self.position + 1]

    def move_to(self, position: int) -> None:
        self.position, self.current = position, self.texts[position]

    def take(self) -> str:
        token = self.current
        if not token:
            raise UnreadableError("the program ends early")
        self.position += 1
        self.current = self.texts[self.position]
        return token

    def accept(self, token: str) -> bool:
        if self.current != token:
            return False
        self.take()
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise UnreadableError(f"expected {token!r}")

    def name(self) -> str:
        if not self.current.isidentifier():
            raise UnreadableError("expected a name")
        return self.take()

    def past_group(self, position: int) -> int:
        """The position after the token at `position`, and after all that it opens."""
        depth = 0
        while token := self.texts[position]:
            position += 1
            depth += (token in _OPENING) - (token in _CLOSING)
            if depth <= 0:
                break
        return position

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise UnreadableError("the program is nested too deeply")

    def ascend(self) -> None:
        self.depth -= 1
