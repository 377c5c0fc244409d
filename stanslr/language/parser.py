"""Parse the blocks, declarations and statements of a Stan program.

This is recursive descent and not a grammar for a parser library because its time counts toward
every fit: importing lark and building the tables of even a toy grammar takes over 30 ms, most of
what a small fit costs. It checks no types and accepts some invalid programs; stanc judges those.
"""

from stanslr.language.expressions import ADDITIVE, ExpressionParser
from stanslr.language.syntax import Node, Type, UnreadableError, Variable

_TYPES = {
    *("int", "real", "complex", "vector", "row_vector", "matrix", "array", "tuple"),
    *("complex_vector", "complex_row_vector", "complex_matrix"),
    *("simplex", "unit_vector", "ordered", "positive_ordered"),
    *("sum_to_zero_vector", "sum_to_zero_matrix"),
    *("row_stochastic_matrix", "column_stochastic_matrix"),
    *("corr_matrix", "cov_matrix", "cholesky_factor_corr", "cholesky_factor_cov"),
}
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", ".*=", "./=")
_NOTHING = Node("block")


def parse_program(code: str) -> dict[str, list[Node]]:
    """The statements of each block that bears on the log density, by the block's name."""
    return _ProgramParser(code).program()


class _ProgramParser(ExpressionParser):
    def program(self) -> dict[str, list[Node]]:
        blocks = {}
        while self.current:
            name = self.name()
            if name in ("transformed", "generated"):
                name += " " + self.name()
            if name == "functions":
                blocks[name] = self._functions()
            elif name in ("data", "parameters", "transformed parameters", "model"):
                blocks[name] = self._statements()
            elif name in ("transformed data", "generated quantities"):
                self.skip_group("{", "}")
            else:
                raise UnreadableError(f"unknown block {name!r}")
        return blocks

    def _functions(self) -> list[Node]:
        """function: the names of its arguments, then its body."""
        self.expect("{")
        functions = []
        while not self.accept("}"):
            self._type()
            name = self.name()
            self.expect("(")
            arguments = []
            while not self.accept(")"):
                self.accept("data")
                self._type()
                arguments.append(Node("name", self.name()))
                self.accept(",")
            if not self.accept(";"):  # a forward declaration
                functions.append(Node("function", name, (*arguments, self._statement())))
        return functions

    def _type(self) -> Type:
        rank = members = 0
        if self.accept("array"):
            self.expect("[")
            rank = 1
            while not self.accept("]"):
                if self.accept(","):
                    rank += 1
                else:
                    self.expression()
        element = self.name()
        constraints: list[Node] = []
        if element == "tuple":
            self.descend()
            self.expect("(")
            while not self.accept(")"):
                constraints += self._type().constraints
                members += 1
                self.accept(",")
            self.ascend()
        elif self.accept("<"):
            while not self.accept(">"):
                keyword = self.name()
                self.expect("=")
                start, bound = self.position, self.expression(ADDITIVE)
                constraints.append(Node(keyword, self.source_since(start), (bound,)))
                self.accept(",")
        if self.current == "[":
            self.skip_group("[", "]")
        return Type(element, rank, tuple(constraints), members)

    def _statements(self) -> list[Node]:
        self.expect("{")
        statements: list[Node] = []
        while not self.accept("}"):
            if self.current in _TYPES:
                statements += self._variables()
            else:
                statements.append(self._statement())
        return statements

    def _variables(self) -> list[Variable]:
        declared = self._type()
        variables: list[Variable] = []
        while not variables or self.accept(","):
            name = self.name()
            initial = (self.expression(),) if self.accept("=") else ()
            variables.append(Variable(name, declared, initial))
        self.expect(";")
        return variables

    def _statement(self) -> Node:
        self.descend()
        if self.current == "profile" and self.peek() == "(":
            self.take()
            self.skip_group("(", ")")
        if self.current == "{":
            node = Node("block", "", self._statements())
        elif self.accept("if"):
            node = self._branches()
        elif self.accept("for"):
            node = self._for_loop()
        elif self.accept("while"):
            test = Node("test", "", (self._condition(),))
            node = Node("loop", "", (test, self._statement()))
        else:
            node = self._simple_statement()
            self.expect(";")
        self.ascend()
        return node

    def _condition(self) -> Node:
        self.expect("(")
        condition = self.expression()
        self.expect(")")
        return condition

    def _branches(self) -> Node:
        """branches: every arm of an if, else-if, else chain, each led by its test."""
        arms = []
        while True:
            test = Node("test", "", (self._condition(),))
            body = self._statement()
            # A guard that only prints or rejects does not shape the density where it is finite.
            idle = body.kind == "block" and all(child is _NOTHING for child in body.children)
            arms.append(_NOTHING if idle else Node("block", "", (test, body)))
            if not self.accept("else"):
                return Node("branches", "", (*arms, _NOTHING))
            if not self.accept("if"):
                return Node("branches", "", (*arms, self._statement()))

    def _for_loop(self) -> Node:
        """loop: statements that run any number of times."""
        self.expect("(")
        name = self.name()
        self.expect("in")
        source = self.expression()
        if self.accept(":"):
            self.expression()
            counter = Variable(name, Type("int"))
        else:
            counter = Variable(name, Type("real"), (source,))
        self.expect(")")
        return Node("loop", "", (counter, self._statement()))

    def _simple_statement(self) -> Node:
        if self.current == ";":
            return _NOTHING
        if self.current in ("print", "reject", "fatal_error"):
            self.take()
            self.skip_group("(", ")")
            return _NOTHING
        if self.current in ("break", "continue"):
            return Node("jump", self.take())
        if self.accept("return"):
            return Node("return", "", () if self.current == ";" else (self.expression(),))
        left = self.expression()
        if self.accept("~"):
            return self._sampling(left)
        if self.current not in _ASSIGNMENTS:
            return Node("evaluate", "", (left,))
        operator, right = self.take()[:-1], self.expression()
        if left.kind == "name" and left.text in ("target", "jacobian") and operator == "+":
            return Node("increment", "", (right,))
        if operator in ("+", "-"):
            right = Node("sum", "", (left, right))
        elif operator:
            right = Node("binary", operator, (left, right))
        return Node("assign", "", (left, right))

    def _sampling(self, variate: Node) -> Node:
        """increment: the same node as `target += name_lpdf(...)`, then any truncation bounds."""
        position, name = self.position, self.name()
        self.expect("(")
        density = Node("call", name + "_lpdf", (variate, *self.arguments(")")), position)
        bounds = []
        if self.accept("T"):
            self.expect("[")
            while not self.accept("]"):
                if not self.accept(","):
                    bounds.append(self.expression())
        return Node("increment", "", (density, *bounds))
