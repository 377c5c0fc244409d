"""Parse the blocks, declarations and statements of a Stan program, in today's syntax or old.

This is recursive descent and not a grammar for a parser library because its time counts toward
every fit: importing lark and building the tables of even a toy grammar takes over 30 ms, most of
what a small fit costs. It checks no types and accepts some invalid programs; stanc judges those.
"""

from collections.abc import Callable
from functools import lru_cache

from stanslr.language.expressions import ADDITIVE, ExpressionParser
from stanslr.language.syntax import BLOCKS, Node, Tree, Type, Variable
from stanslr.language.tokens import UnreadableError

_TYPES = {
    *("int", "real", "complex", "vector", "row_vector", "matrix", "array", "tuple"),
    *("complex_vector", "complex_row_vector", "complex_matrix"),
    *("simplex", "unit_vector", "ordered", "positive_ordered"),
    *("sum_to_zero_vector", "sum_to_zero_matrix"),
    *("row_stochastic_matrix", "column_stochastic_matrix"),
    *("corr_matrix", "cov_matrix", "cholesky_factor_corr", "cholesky_factor_cov"),
}
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", ".*=", "./=")


@lru_cache(maxsize=16)
def parse(code: str) -> Tree:
    """Never fails: what is not understood becomes an `unread` node, and the rest is kept."""
    parser = _ProgramParser(code)
    blocks = parser.program()
    return Tree(code, parser.texts, parser.offsets, blocks, parser.is_whole and not parser.current)


class _ProgramParser(ExpressionParser):
    is_whole = True

    def program(self) -> dict[str, Node]:
        blocks: dict[str, Node] = {}
        while True:
            start = self.position
            words = 2 if self.current in ("transformed", "generated") else 1
            name = " ".join(self.texts[start : start + words])
            if name not in BLOCKS or name in blocks or self.texts[start + words] != "{":
                return blocks
            self.move_to(start + words)
            items = self._braced(self._function if name == "functions" else self._statement)
            blocks[name] = self.node("block", start, items, name)

    def _braced(self, read: Callable[[], Node]) -> list[Node]:
        self.expect("{")
        items = []
        while self.current not in ("}", ""):
            items.append(self._or_unread(read, ends=(";", "{")))
        self.is_whole &= self.accept("}")
        return items

    def _or_unread(self, read: Callable[[], Node], ends: tuple[str, ...]) -> Node:
        """On failure, skip to the semicolon, and past it or a block if they are among `ends`."""
        start, depth = self.position, self.depth
        try:
            return read()
        except (UnreadableError, RecursionError):
            self.is_whole, self.depth = False, depth
        self.move_to(start)
        while (token := self.current) not in ("}", "") and (token != ";" or ends):
            self.move_to(self.past_group(self.position))
            if token in ends:
                break
        return self.node("unread", start)

    def _function(self) -> Node:
        """The body of a forward declaration is `empty`."""
        result, name = self._type(), self.name()
        self.expect("(")
        arguments = []
        while not self.accept(")"):
            start = self.position
            self.accept("data")
            declared = self._type()
            arguments.append(self.node("declare", start, (declared, self._variable(declared))))
            self.accept(",")
        return self.node("function", result.start, (result, *arguments, self._statement()), name)

    def _type(self) -> Type:
        start = self.position
        array = self.indices() if self.accept("array") else []
        element = self.name()
        members, constraints = [], []
        if element == "tuple":
            self.descend()
            self.expect("(")
            while not self.accept(")"):
                members.append(self._type())
                self.accept(",")
            self.ascend()
        elif self.accept("<"):
            while not self.accept(">"):
                first, keyword = self.position, self.name()
                self.expect("=")
                constraints.append(self.node(keyword, first, (self.expression(ADDITIVE),)))
                self.accept(",")
        sizes = self.indices()
        if sizes and sizes[0].kind == "empty" and not array:  # an old argument: `real[,] x`
            array, sizes = sizes, []
        return Type(element, array, members, constraints, sizes, start, self.position)

    def _variable(self, declared: Type) -> Variable:
        start, name, array = self.position, self.name(), self.indices()
        initial = None
        if self.accept("=") or self._accept_arrow():
            initial = self._or_unread(self.expression, ends=())
        return Variable(name, declared, array, initial, start, self.position)

    def _at_declaration(self) -> bool:
        """Old programs may use the newer types' names for variables and functions."""
        if self.current not in _TYPES:
            return False
        after = self.position + 1
        if self.peek() == "<":
            return self.texts[after + 1] != "-"
        return self.texts[self.past_group(after) if self.peek() in "([" else after].isidentifier()

    def _statement(self) -> Node:
        self.descend()
        start = self.position
        if self.current == "{" and self.texts[self.past_group(start)] != "~":
            node = self.node("block", start, self._braced(self._statement))
        elif self.current == "profile" and self.texts[self.past_group(start + 1)] == "{":
            self.move_to(self.past_group(start + 1))
            node = self.node("block", start, self._braced(self._statement), self.texts[start + 2])
        elif self.accept("if"):
            parts = [self._condition(), self._statement()]
            while len(parts) % 2 == 0 and self.accept("else"):
                parts += [self._condition()] if self.accept("if") else []
                parts.append(self._statement())
            node = self.node("if", start, parts)
        elif self.accept("for"):
            self.expect("(")
            counter = self.name()
            self.expect("in")
            source = self.index()
            self.expect(")")
            node = self.node("for", start, (source, self._statement()), counter)
        elif self.accept("while"):
            node = self.node("while", start, (self._condition(), self._statement()))
        else:
            node = self._simple_statement()
            self.expect(";")
            node.stop = self.position
        self.ascend()
        return node

    def _condition(self) -> Node:
        self.expect("(")
        condition = self.expression()
        self.expect(")")
        return condition

    def _simple_statement(self) -> Node:
        start = self.position
        if self.current == ";":
            return self.node("empty", start)
        if self.current in ("break", "continue"):
            return self.node("jump", start, text=self.take())
        if self.accept("return"):
            return self.node("return", start, () if self.current == ";" else (self.expression(),))
        if self._at_declaration():
            declared = self._type()
            names = [self._variable(declared)]
            while self.accept(","):
                names.append(self._variable(declared))
            return self.node("declare", start, (declared, *names))
        left = self.operand()
        after = self.position
        if self._accept_arrow():
            value = self.expression()
            if self.current != "~":
                return self.node("assign", start, (left, value), "<-")
            self.move_to(after)  # it was a comparison: `x<-1 ~ bernoulli(p)`
        left = self.expression(first=left)
        if self.accept("~"):
            return self.node("sample", start, (left, *self._distribution()))
        if self.current in _ASSIGNMENTS:
            operator = self.take()
            return self.node("assign", start, (left, self.expression()), operator)
        return self.node("evaluate", start, (left,))

    def _accept_arrow(self) -> bool:
        """`<-` is two tokens, because in an expression it is a comparison with a negative."""
        found = self.code.startswith("<-", self.offsets[self.position]) and self.peek() == "-"
        if found:
            self.move_to(self.position + 2)
        return found

    def _distribution(self) -> list[Node]:
        call, start = self.operand(), self.position
        if call.kind != "call":
            raise UnreadableError("expected a distribution")
        return [call, self.node("range", start, self.indices())] if self.accept("T") else [call]
