"""Parse Stan's expressions by precedence climbing."""

from stanslr.language.syntax import Node, Tokens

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
    """Builds nodes of kind number, name, call, sum, negate, binary, choice, pack, tuple, index
    and member. Signs in a sum and the values of indices are dropped: no role depends on them.
    """

    def expression(self, loosest: int = 0) -> Node:
        self.descend()
        left = self._operand()
        while (level := _PRECEDENCE.get(self.current, -1)) >= loosest:
            operator = self.take()
            if operator == "?":
                chosen = self.expression()
                self.expect(":")
                left = Node("choice", "", (left, chosen, self.expression()))
            elif level == ADDITIVE:
                # Flat, so that a generated predictor of a thousand terms is not a deep tree.
                terms = [left, self.expression(level + 1)]
                while self.accept("+") or self.accept("-"):
                    terms.append(self.expression(level + 1))
                left = Node("sum", "", terms)
            else:
                right = self.expression(min(level + 1, _PRECEDENCE["^"]))
                left = Node("binary", operator, (left, right))
        self.ascend()
        return left

    def arguments(self, closing: str) -> list[Node]:
        """Expressions up to and including a closing bracket."""
        found = []
        while not self.accept(closing):
            found.append(self.expression())
            if self.current != closing and not self.accept("|"):
                self.expect(",")
        return found

    def _operand(self) -> Node:
        if self.accept("-"):
            return Node("negate", "", (self.expression(_PREFIX),))
        if self.accept("+"):
            return self.expression(_PREFIX)
        if self.accept("!"):
            return Node("call", "logical_negation", (self.expression(_PREFIX),))
        node = self._primary()
        while True:
            if self.current == "[":
                self.skip_group("[", "]")
                node = Node("index", "", (node,))
            elif self.current[:1] == "." and self.current[1:].isdecimal():
                node = Node("member", self.take()[1:], (node,))
            elif not self.accept("'"):
                return node

    def _primary(self) -> Node:
        if self.current.lstrip(".")[:1].isdecimal():
            return Node("number", self.take())
        if self.accept("("):
            inner = self.arguments(")")
            return inner[0] if len(inner) == 1 else Node("tuple", "", inner)
        if self.current in ("[", "{"):
            return Node("pack", "", self.arguments("]" if self.take() == "[" else "}"))
        position, name = self.position, self.name()
        if self.accept("("):
            return Node("call", name, self.arguments(")"), position)
        return Node("name", name)
