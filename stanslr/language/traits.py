"""What a program does that a check at a few points cannot vouch for."""

import re
from collections.abc import Callable, Iterable, Iterator

from stanslr.language.builtins import CONDITIONAL_SUFFIXES
from stanslr.language.cuts import GENERATED, reached
from stanslr.language.scope import Scope
from stanslr.language.syntax import Node, Tree, variables

_BRANCHES = ("if", "while", "choice")
_SIZES = ("size", "num_elements", "rows", "cols", "dims")
_COMPARING = re.compile(
    r"int_step|is_inf|is_nan|rank|to_int|(logical|sort_indices|csr_extract)_\w+"
)
_SOLVERS = re.compile(r"ode_|dae(_|$)|integrate_|algebra_solver|solve_(newton|powell)|laplace_")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def branches_on_draws(tree: Tree) -> bool:
    """Whether the statements that run may differ by point. It errs toward yes.

    An integer can follow the parameters only through a comparison of reals, a function that makes
    integers of reals, or a random draw.
    """
    nodes = _per_point(tree)
    tests = [n for n in nodes if n.kind == "binary" and n.text in _COMPARISONS]
    tests += [n for n in nodes if n.kind == "call" and _COMPARING.fullmatch(n.text)]
    tests += [n.children[0] for n in nodes if n.kind in _BRANCHES]
    return bool(tests) and (_draws(nodes) or any(map(_varying(tree), tests)))


def calls_solver(tree: Tree, *blocks: str) -> bool:
    return any(map(_SOLVERS.match, library_calls(tree, *blocks)))


def library_calls(tree: Tree, *blocks: str) -> set[str]:
    """The functions of Stan's own that these blocks reach."""
    nodes = reached(tree, *(block for name, block in tree.blocks.items() if name in blocks))
    return {node.text for node in nodes if node.kind == "call"} - tree.functions.keys()


def draws_in_a_while_loop(tree: Tree) -> bool:
    """Of a program with its supplied functions."""
    nodes = reached(tree, tree.blocks[GENERATED]) if GENERATED in tree.blocks else []
    return _draws(nodes) and any(node.kind == "while" for node in nodes)


def functions_drop_constants(tree: Tree) -> bool:
    return any(map(_drops_constants, tree.statements("functions")))


def branch_with_unsure_constants(tree: Tree) -> Node | None:
    """A branch on parameters around, or inside, a function that drops constants.

    stanli takes that function's arguments for parameters, and so keeps terms that Stan drops.
    """
    if not functions_drop_constants(tree):
        return None
    functions = (node for node in _per_point(tree) if node.kind == "function")
    inside = (node for f in functions if _drops_constants(f) for node in f.walk())
    return branch_around_dropping(tree) or next(_varying_branches(tree, inside), None)


def branch_around_dropping(tree: Tree) -> Node | None:
    """A branch on parameters that calls a function which drops constants."""
    for branch in _varying_branches(tree, _per_point(tree)):
        if any(n.kind == "function" and _drops_constants(n) for n in reached(tree, branch)):
            return branch
    return None


def _varying_branches(tree: Tree, nodes: Iterable[Node]) -> Iterator[Node]:
    is_varying = _varying(tree)
    for node in (node for node in nodes if node.kind in _BRANCHES):
        if any(map(is_varying, node.children[:-1:2] if node.kind == "if" else node.children[:1])):
            yield node


def _drops_constants(function: Node) -> bool:
    return any(
        node.kind == "sample" or (node.kind == "call" and node.text.endswith(("_lupdf", "_lupmf")))
        for node in function.walk()
    )


def _varying(tree: Tree) -> Callable[[Node], bool]:
    """Whether an expression reads a real variable that is not data."""
    scope, names = Scope(tree), {node.text for node in tree.nodes if node.kind == "name"}
    meaning = {n: scope.variables.get(n.text) for n in scope.walk() if n.kind == "name"}
    for call in (node for node in tree.nodes if node.kind == "call" and node.text in _SIZES):
        if call.children and call.children[0].kind == "name":
            del meaning[call.children[0]]
    elements = {n.text for n in tree.nodes if n.kind == "for" and n.children[0].kind != "range"}
    # An argument is data if every call passes data. A solver or a tilde hides what it passes.
    passed = [
        (variable, value)
        for call in tree.nodes
        if call.kind == "call" and call.text not in names
        if not call.text.endswith(CONDITIONAL_SUFFIXES)
        for function in tree.functions.get(call.text, ())
        for variable, value in zip(variables(function.children), call.children, strict=False)
    ]
    fixed = set(variables([*tree.statements("data"), *tree.statements("transformed data")]))
    fixed |= {variable for variable, _ in passed}

    def is_varying(expression: Node) -> bool:
        read = [(n.text, meaning[n]) for n in expression.walk() if n in meaning]
        return any(
            v.declared.text != "int" and v not in fixed if v else name in elements
            for name, v in read
        )

    while moved := {v for v, value in passed if v in fixed and is_varying(value)}:
        fixed -= moved
    return is_varying


def _per_point(tree: Tree) -> list[Node]:
    once = ("functions", "data", "transformed data")
    return reached(tree, *(block for name, block in tree.blocks.items() if name not in once))


def _draws(nodes: list[Node]) -> bool:
    return any(node.kind == "call" and node.text.endswith("_rng") for node in nodes)
