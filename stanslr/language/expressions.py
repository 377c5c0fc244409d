"""Parse Stan's expressions by precedence climbing."""

from collections.abc import Sequence

from stanslr.language.syntax import Node
from stanslr.language.tokens import Tokens

ADDITIVE = 5  # the loosest operator allowed in a bound, where ">" closes the constraint
_PREFIX = 8
_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(
        ("?", "||", "&&", "== !=", "< <= > >=", "+ -", "* / % .* ./", "\\ %/%", "", "^ .^")
    )
    for operator in operators.split()
}


class ExpressionParser(Tokens):
    def node(self, kind: str, start: int, children: Sequence[Node] = (), text: str = "") -> Node:
        """A node that ends at the cursor."""
        return Node(kind, text, children, start, self.position)

    def expression(self, loosest: int = 0, first: Node | None = None) -> Node:
        """`first` is its first operand, if that has been read."""
        self.descend()
        left = first or self.operand()
        while (level := _PRECEDENCE.get(self.current, -1)) >= loosest:
            operator = self.take()
            if operator == "?":
                chosen = self.expression()
                self.expect(":")
                left = self.node("choice", left.start, (left, chosen, self.expression()))
            elif level == ADDITIVE:
                # Flat, so that a generated predictor of a thousand terms is not a deep tree.
                terms = [left, self.expression(level + 1)]
                while self.accept("+") or self.accept("-"):
                    terms.append(self.expression(level + 1))
                left = self.node("sum", left.start, terms)
            else:
                right = self.expression(min(level + 1, _PRECEDENCE["^"]))
                left = self.node("binary", left.start, (left, right), operator)
        self.ascend()
        return left

    def operand(self) -> Node:
        start = self.position
        if self.current in ("-", "+", "!"):
            operator = self.take()
            return self.node("prefix", start, (self.expression(_PREFIX),), operator)
        node = self._primary()
        while True:
            if self.current == "[":
                node = self.node("index", start, (node, *self.indices()))
            elif self.current[:1] == "." and self.current[1:].isdecimal():
                node = self.node("member", start, (node,), self.take()[1:])
            elif self.accept("'"):
                node = self.node("transpose", start, (node,))
            else:
                return node

    def indices(self) -> list[Node]:
        """What stands in square brackets, if any follow. Each may be a range, or `empty`."""
        found: list[Node] = []
        if self.accept("["):
            while not found or self.accept(","):
                found.append(self.index())
            self.expect("]")
        return found

    def index(self) -> Node:
        first = self._optional()
        if self.accept(":"):
            return self.node("range", first.start, (first, self._optional()))
        return first

    def _optional(self) -> Node:
        if self.current in (",", ":", "]"):
            return self.node("empty", self.position)
        return self.expression()

    def _arguments(self, closing: str) -> list[Node]:
        """Expressions up to and including a closing bracket."""
        found = []
        while not self.accept(closing):
            found.append(self.expression())
            if self.current != closing and not self.accept("|"):
                self.expect(",")
        return found

    def _primary(self) -> Node:
        start = self.position
        if self.current.lstrip(".")[:1].isdecimal():
            return self.node("number", start, text=self.take())
        if self.current.startswith('"'):
            return self.node("string", start, text=self.take())
        if self.accept("("):
            inner = self._arguments(")")
            return self.node("group" if len(inner) == 1 else "tuple", start, inner, "(")
        if self.current in ("[", "{"):
            bracket = self.take()
            return self.node(
                "pack", start, self._arguments("]" if bracket == "[" else "}"), bracket
            )
        name = self.name()
        if self.accept("("):
            return self.node("call", start, self._arguments(")"), name)
        return self.node("name", start, text=name)
