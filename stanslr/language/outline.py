"""A program's blocks and top-level declarations: enough to check data and to name values.

Nothing here judges syntax. On a program that does not compile, the outline is partial.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from stanslr.language.expressions import ExpressionParser
from stanslr.language.parser import parse
from stanslr.language.reserved import user_names
from stanslr.language.syntax import Node, Tree, Type, Variable, variables
from stanslr.language.tokens import UnreadableError

_SQUARE = frozenset({"cov_matrix", "corr_matrix", "cholesky_factor_corr", "cholesky_factor_cov"})
_LONGEST_EXTENT = 200  # characters


@dataclass(frozen=True)
class Declared:
    """A variable's name, element type and the source of each of its extents."""

    name: str  # as the user wrote it, whereas extents are as the backend sees them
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
    tree: Tree
    blocks: dict[str, Block]

    def declared(self, *blocks: str) -> list[Declared]:
        return [d for name in blocks if name in self.blocks for d in self.blocks[name].declarations]

    def with_derived(self, sizes: Mapping[str, int]) -> dict[str, int]:
        """`sizes` and the integers of transformed data that are set once, from them."""
        known = dict(sizes)
        assigned = {user_names(n.children[0].text) for n in self.tree.nodes if n.kind == "assign"}
        for declared in self.declared("transformed data"):
            if declared.base == "int" and not declared.extents and declared.name not in assigned:
                value = _evaluate(declared.initial, known)
                if value is not None:
                    known[declared.name] = value
        return known

    def calls(self, pattern: str) -> bool:
        """Whether the program calls a function whose name matches."""
        called = {node.text for node in self.tree.nodes if node.kind == "call"}
        return any(re.fullmatch(pattern, name) for name in called)

    @property
    def may_branch(self) -> bool:
        """Whether the statements that run could differ from one point to another."""
        last = self.tree.blocks.get("generated quantities")
        return not {"if", "while", "?"}.isdisjoint(self.tree.tokens[: last.start if last else None])


@lru_cache(maxsize=8)
def read_outline(code: str) -> Outline:
    tree = parse(code)
    blocks = {}
    for name, block in tree.blocks.items():
        found = () if name in ("functions", "model") else variables(block.children)
        blocks[name] = Block(tree.offsets[block.start], tuple(_declared(tree, v) for v in found))
    return Outline(tree, blocks)


def _declared(tree: Tree, variable: Variable) -> Declared:
    unnamed = _sized_type(tree, variable.declared)
    return replace(
        unnamed,
        name=user_names(variable.text),
        extents=(*map(tree.source, variable.array), *unnamed.extents),
        line=tree.line(variable),
        initial=tree.source(variable.initial) if variable.initial else "",
    )


def _sized_type(tree: Tree, declared: Type) -> Declared:
    repeats = 2 if declared.text in _SQUARE and len(declared.sizes) == 1 else 1
    extents = tuple(map(tree.source, [*declared.array, *list(declared.sizes) * repeats]))
    members = tuple(_sized_type(tree, member) for member in declared.members)
    return Declared("", declared.text, extents, members)


def _evaluate(source: str, sizes: Mapping[str, int]) -> int | None:
    if source in sizes:
        return sizes[source]
    if len(source) > _LONGEST_EXTENT:
        return None
    parser = ExpressionParser(user_names(source))

    def value(node: Node) -> int:
        terms = [value(child) for child in node.children]
        if node.kind == "number":
            return int(node.text)
        if node.kind in ("sum", "group"):
            signs = [parser.texts[child.start - 1] for child in node.children[1:]]
            return terms[0] + sum(
                -n if s == "-" else n for s, n in zip(signs, terms[1:], strict=True)
            )
        if (node.kind, node.text) == ("binary", "*"):
            return terms[0] * terms[1]
        return sizes[node.text if node.kind == "name" else ""]

    try:
        return value(parser.expression())
    except (KeyError, ValueError, UnreadableError):
        return None
