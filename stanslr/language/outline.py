"""A program's blocks and top-level declarations: enough to check data and to name values.

Nothing here judges syntax. On a program that does not compile, the outline is partial.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

COMMENT_OR_STRING = r'//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"\n]*"'

_TOKEN = re.compile(r"\w+|\S")
_OPENING, _CLOSING = frozenset("([{"), frozenset(")]}")
_SQUARE = frozenset({"cov_matrix", "corr_matrix", "cholesky_factor_corr", "cholesky_factor_cov"})
_TYPE = re.compile(
    r"int|real|complex|array|tuple|simplex|(positive_)?ordered|cholesky_factor_co(rr|v)"
    r"|(row_|unit_|sum_to_zero_|complex_|complex_row_)?vector"
    r"|(cov_|corr_|complex_|sum_to_zero_|row_stochastic_|column_stochastic_)?matrix"
)
_ARITHMETIC: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}


@dataclass(frozen=True)
class Declared:
    """A variable's name, element type and the source of each of its extents."""

    name: str
    base: str  # "int", "vector", "tuple" and so on
    extents: tuple[str, ...]  # the array's, then the vector's or matrix's
    members: tuple["Declared", ...] = ()
    line: int = 0
    initial: str = ""  # the source of its value, if it is declared with one

    @property
    def is_matrix(self) -> bool:
        return self.base.endswith("matrix") or self.base in _SQUARE

    def shape(self, sizes: Mapping[str, int]) -> tuple[int | None, ...]:
        """Extents that are sums and products of `sizes`; None for any other."""
        return tuple(_evaluate(extent, sizes) for extent in self.extents)


@dataclass(frozen=True)
class Block:
    start: int  # offset of the block's name in the code
    declarations: tuple[Declared, ...]


@dataclass(frozen=True)
class Outline:
    code: str  # comments and strings blanked
    blocks: dict[str, Block]

    def declared(self, *blocks: str) -> list[Declared]:
        return [d for name in blocks if name in self.blocks for d in self.blocks[name].declarations]

    def with_derived(self, sizes: Mapping[str, int]) -> dict[str, int]:
        """`sizes` and the integers of transformed data that are set once, from them."""
        known = dict(sizes)
        for declared in self.declared("transformed data"):
            if declared.base == "int" and not declared.extents:
                value = _evaluate(declared.initial, known)
                assignment = rf"\b{re.escape(declared.name)}\s*[-+*/.]*=(?!=)"
                if value is not None and len(re.findall(assignment, self.code)) == 1:
                    known[declared.name] = value
        return known

    def calls(self, pattern: str) -> bool:
        """Whether the program calls a function whose name matches."""
        return re.search(rf"\b(?:{pattern})\s*\(", self.code) is not None

    @property
    def may_branch(self) -> bool:
        """Whether the statements that run could differ from one point to another."""
        last = self.blocks.get("generated quantities")
        density = self.code[: last.start] if last else self.code
        return re.search(r"\b(?:if|while)\b|\?", density) is not None


def without_comments(code: str) -> str:
    """The code with comments and strings blanked, each character in its place."""
    return re.sub(COMMENT_OR_STRING, lambda m: re.sub(".", " ", m[0]), code, flags=re.DOTALL)


@lru_cache(maxsize=8)
def read_outline(code: str) -> Outline:
    code = without_comments(code)
    blocks: dict[str, Block] = {}
    depth = after = start = opened = 0
    name = ""
    for brace in re.finditer("[{}]", code):
        depth += 1 if brace[0] == "{" else -1
        if brace[0] == "{" and depth == 1:
            heading = code[after : brace.start()]
            name, opened = " ".join(heading.split()), brace.end()
            start = brace.start() - len(heading.lstrip())
        elif brace[0] == "}" and depth == 0:
            after = brace.end()
            local = name in ("functions", "model")
            found = () if local else _Scanner(code, opened, brace.start()).declarations()
            blocks.setdefault(name, Block(start, tuple(found)))
    return Outline(code, blocks)


class _Scanner:
    def __init__(self, code: str, start: int, stop: int) -> None:
        self.code = code
        self.tokens = _TOKEN.finditer(code, start, stop)
        self.token, self.offset, self.line = "", 0, 1
        self.advance()

    def advance(self) -> str:
        previous, match = self.token, next(self.tokens, None)
        self.token = match[0] if match else ""
        if match:
            self.line += self.code.count("\n", self.offset, match.start())
            self.offset = match.start()
        return previous

    def until(self, *ends: str) -> str:
        """The text up to one of `ends` outside brackets, or past a block if "}" is among them."""
        start, depth = self.offset, 0
        while self.token and (depth > 0 or self.token not in ends):
            depth += (self.token in _OPENING) - (self.token in _CLOSING)
            if depth == 0 and self.token == "}" and "}" in ends:
                break
            self.advance()
        return self.code[start : self.offset].strip()

    def declarations(self) -> Iterator[Declared]:
        while self.token:
            if not _TYPE.fullmatch(self.token):
                self.until(";", "}")
                self.advance()
                continue
            kind = self.sized_type()
            while self.token:
                line, name = self.line, self.advance()
                yield replace(kind, name=name, line=line, initial=self.until(",", ";").lstrip("= "))
                if self.advance() != ",":
                    break

    def sized_type(self) -> Declared:
        base = self.advance()
        outer: tuple[str, ...] = ()
        if base == "array":
            outer, base = self.extents(), self.advance()
        members = []
        if base == "tuple" and self.token == "(":
            while self.advance() in ("(", ","):
                members.append(self.sized_type())
        if self.token == "<":
            self.until(">")
            self.advance()
        inner = self.extents()
        if base in _SQUARE and len(inner) == 1:
            inner *= 2
        return Declared("", base, outer + inner, tuple(members))

    def extents(self) -> tuple[str, ...]:
        found = []
        if self.token == "[":
            while self.advance() in ("[", ","):
                found.append(self.until(",", "]"))
        return tuple(found)


def _evaluate(source: str, sizes: Mapping[str, int]) -> int | None:
    if source in sizes:
        return sizes[source]
    if len(source) > 200 or not re.fullmatch(r"(?:[A-Za-z]\w*+|\d++\b|[\s+*()-])+", source):
        return None

    def value(node: ast.expr) -> int:
        if isinstance(node, ast.Name):
            return sizes[node.id]
        if isinstance(node, ast.Constant) and type(node.value) is int:
            return node.value
        if isinstance(node, ast.BinOp):
            return _ARITHMETIC[type(node.op)](value(node.left), value(node.right))
        raise KeyError(node)

    try:
        return value(ast.parse(f"({source})", mode="eval").body)
    except (KeyError, SyntaxError):
        return None
