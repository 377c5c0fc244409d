"""Which parameters and data reach an expression, through assignments, branches and calls."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from stanslr.language.syntax import Node, Tree, Variable, variables

SIMULATED = "random numbers"  # stands for data that the program draws itself
REDUCERS = ("reduce_sum", "reduce_sum_static")
_SIZES = ("size", "rows", "cols", "num_elements", "dims")


def reads(node: Node) -> Iterator[Node]:
    """The names whose values, and not only whose sizes or indices, reach an expression."""
    parts = node.children
    if node.kind == "name" or (node.kind == "call" and node.text.endswith("_rng")):
        yield node
    if node.kind == "index" or (node.kind == "call" and node.text.startswith("rep_")):
        parts = parts[:1]
    elif node.kind == "call" and (node.text in _SIZES or node.text.startswith(("zeros_", "ones_"))):
        parts = ()
    for part in parts:
        yield from reads(part)


def definitions(tree: Tree, name: str) -> list[Node]:
    """The program's own functions that a call of this name, or a `~`, may mean."""
    name = name.replace("_lupdf", "_lpdf").replace("_lupmf", "_lpmf")
    return [f for end in ("", "_lpdf", "_lpmf") for f in tree.functions.get(name + end, ())]


class Sources:
    """A variable has the sources of all that is ever assigned to it, so it may have too many."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._parameters = {v.text for v in variables(tree.statements("parameters"))}
        given = self._parameters | {v.text for v in variables(tree.statements("data"))}
        self._known: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._known.update({("", name): {name} for name in given})
        self._scope: dict[Node, str] = {}  # the function that a node is in
        self._tests: dict[Node, Sequence[Node]] = {}  # those that decide whether it is evaluated
        self._flows: list[tuple[Node, Node]] = []  # each variable, and a value that it takes
        for block in tree.blocks.values():
            self._visit(block, "", ())
        is_growing = True
        while is_growing:
            is_growing = False
            for variable, value in self._flows:
                known = self._known[self._scope[variable], variable.text]
                if new := (self._of(value) | self.deciding(value)) - known:
                    known |= new
                    is_growing = True

    def parameters(self, node: Node) -> set[str]:
        return self._of(node) & self._parameters

    def data(self, node: Node) -> set[str]:
        return self._of(node) - self._parameters

    def deciding(self, node: Node) -> set[str]:
        """The parameters that decide whether a node is evaluated."""
        return {name for test in self._tests[node] for name in self.parameters(test)}

    def _of(self, node: Node) -> set[str]:
        found: set[str] = set()
        for read in reads(node):
            is_name = read.kind == "name"
            found |= self._known[self._scope[read], read.text] if is_name else {SIMULATED}
        return found

    def _visit(self, node: Node, scope: str, tests: Sequence[Node]) -> None:
        scope = node.text if node.kind == "function" else scope
        self._scope[node], self._tests[node] = scope, tests
        self._flows += self._assignments(node)
        for place, child in enumerate(node.children):
            self._visit(child, scope, tests)
            is_first_test = place == 0 and node.kind in ("while", "choice")
            if is_first_test or (node.kind == "if" and place % 2 == 0):
                tests = (*tests, child)

    def _assignments(self, node: Node) -> list[tuple[Node, Node]]:
        if isinstance(node, Variable):
            return [(node, node.initial)] if node.initial else []
        if node.kind == "assign":
            return [(name, node.children[1]) for name in reads(node.children[0])]
        if node.kind == "for" and node.children[0].kind != "range":
            return [(node, node.children[0])]
        if node.kind == "sample":
            name, given = node.children[1].text, [node.children[0], *node.children[1].children]
        elif node.kind == "call" and node.text in REDUCERS:
            function, sliced, grain, *shared = node.children
            name, given = function.text, [sliced, grain, grain, *shared]
        elif node.kind == "call":
            name, given = node.text, list(node.children)
        else:
            return []
        taken = [variables(function.children) for function in definitions(self._tree, name)]
        return [
            pair
            for arguments in taken
            if len(arguments) == len(given)
            for pair in zip(arguments, given, strict=True)
        ]
