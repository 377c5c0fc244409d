"""The tree that the parser builds. Every node knows its tokens, so the source can be edited.

| kind of expression      | text              | children                                  |
| ----------------------- | ----------------- | ----------------------------------------- |
| number, string, name    | the token         |                                           |
| call                    | the function      | arguments                                 |
| sum                     |                   | terms, of either sign                     |
| binary, prefix          | the operator      | operands                                  |
| transpose, group        |                   | what is transposed, or in parentheses     |
| choice                  |                   | condition, value if true, value if false  |
| pack, tuple             | "[", "{" or "("   | elements                                  |
| index                   |                   | container, then indices and ranges        |
| range                   |                   | two ends, either of which may be `empty`  |
| member                  | its number        | the tuple                                 |

| kind of statement       | text              | children                                  |
| ----------------------- | ----------------- | ----------------------------------------- |
| declare                 |                   | a `Type`, then each `Variable`            |
| assign                  | "=", "+=", "<-"   | place, value; `target +=` is one of these |
| sample                  |                   | variate, call, and any truncation `range` |
| evaluate                |                   | a call, `print` and `reject` among them   |
| block                   | a profile's name  | statements                                |
| if                      |                   | (condition, body) pairs, then any else    |
| for                     | the counter       | a `range` or a container, body            |
| while                   |                   | condition, body                           |
| jump                    | break or continue |                                           |
| return                  |                   | any value                                 |
| function                | its name          | `Type`, a `declare` an argument, body     |
| empty, unread           |                   |                                           |
"""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

BLOCKS = (
    *("functions", "data", "transformed data", "parameters", "transformed parameters"),
    *("model", "generated quantities"),
)


class Node:
    """An expression or a statement, made of the tokens from `start` up to `stop`."""

    __slots__ = ("children", "kind", "start", "stop", "text")

    def __init__(
        self, kind: str, text: str, children: Sequence["Node"], start: int, stop: int
    ) -> None:
        self.kind = kind
        self.text = text
        self.children = children
        self.start = start
        self.stop = stop

    def walk(self) -> Iterator["Node"]:
        """This node and all below it in the order of the source, each after its children."""
        pending = [(self, iter(self.children))]
        while pending:
            child = next(pending[-1][1], None)
            if child is None:
                yield pending.pop()[0]
            elif child.children:
                pending.append((child, iter(child.children)))
            else:
                yield child


class Type(Node):
    """Its text is the element type. The extents of a function's arguments are `empty`."""

    __slots__ = ("array", "constraints", "members", "sizes")

    def __init__(
        self,
        element: str,
        array: Sequence[Node],
        members: Sequence["Type"],
        constraints: Sequence[Node],  # of kind "lower", "offset" and so on, around the value
        sizes: Sequence[Node],
        start: int,
        stop: int,
    ) -> None:
        super().__init__("type", element, (*array, *members, *constraints, *sizes), start, stop)
        self.array, self.members, self.constraints, self.sizes = array, members, constraints, sizes


class Variable(Node):
    """A declared name. `array` holds the extents that old programs write after it."""

    __slots__ = ("array", "declared", "initial")

    def __init__(
        self,
        name: str,
        declared: Type,
        array: Sequence[Node],
        initial: Node | None,
        start: int,
        stop: int,
    ) -> None:
        super().__init__("variable", name, (*array, initial) if initial else array, start, stop)
        self.declared, self.array, self.initial = declared, array, initial

    @property
    def array_rank(self) -> int:
        return len(self.array) + len(self.declared.array)


def variables(statements: Sequence[Node]) -> list[Variable]:
    """What these statements declare, leaving out the statements nested in them."""
    return [child for node in statements for child in node.children if isinstance(child, Variable)]


@dataclass(frozen=True, eq=False)
class Tree:
    """A parsed program. It is cached and shared, so nothing may change it."""

    code: str
    tokens: Sequence[str]
    offsets: Sequence[int]  # of each token in `code`
    blocks: dict[str, Node]  # each spans its name and its braces
    is_whole: bool  # whether every token was understood

    @cached_property
    def nodes(self) -> list[Node]:
        """Every node, in the order of `Node.walk`."""
        return [node for block in self.blocks.values() for node in block.walk()]

    @cached_property
    def functions(self) -> dict[str, list[Node]]:
        """The program's own functions, with their overloads and forward declarations."""
        found: dict[str, list[Node]] = {}
        for node in self.statements("functions"):
            if node.kind == "function":
                found.setdefault(node.text, []).append(node)
        return found

    def statements(self, block: str) -> Sequence[Node]:
        return self.blocks[block].children if block in self.blocks else ()

    def without(self, *blocks: str) -> "Tree":
        """A view for reading. Its code still has those blocks."""
        return replace(self, blocks={n: b for n, b in self.blocks.items() if n not in blocks})

    def block_of(self, node: Node) -> str:
        return next(name for name, b in self.blocks.items() if b.start <= node.start < b.stop)

    def source(self, node: Node) -> str:
        last = node.stop - 1
        return self.code[self.offsets[node.start] : self.offsets[last] + len(self.tokens[last])]

    def line(self, node: Node) -> int:
        return bisect(self._line_ends, self.offsets[node.start]) + 1

    @cached_property
    def _line_ends(self) -> list[int]:
        return [match.start() for match in re.finditer("\n", self.code)]
