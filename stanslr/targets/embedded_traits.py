"""What a program does that a check at a few points cannot vouch for."""

from collections.abc import Callable

from stanslr.language.parser import parse
from stanslr.language.supply import supplied
from stanslr.language.syntax import Node, Variable, variables
from stanslr.targets.embedded_cuts import GENERATED, reached

_BRANCHES = ("if", "while", "choice")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def branches_on_draws(code: str) -> bool:
    """Whether the statements that run may differ by point. It errs toward yes.

    An integer can follow the parameters only through a comparison of reals, or as a random draw.
    """
    nodes, is_varying = _per_point(code), _varying(code)
    tests = [n for n in nodes if n.kind == "binary" and n.text in _COMPARISONS]
    tests += [n.children[0] for n in nodes if n.kind in _BRANCHES]
    return any(map(is_varying, tests)) or (bool(tests) and _draws(nodes))


def draws_in_a_while_loop(code: str) -> bool:
    tree = parse(supplied(code))
    nodes = reached(tree, tree.blocks[GENERATED]) if GENERATED in tree.blocks else []
    return _draws(nodes) and any(node.kind == "while" for node in nodes)


def functions_drop_constants(code: str) -> bool:
    return any(map(_drops_constants, parse(code).statements("functions")))


def branch_with_unsure_constants(code: str) -> Node | None:
    """A branch on parameters that calls a function which drops constants.

    stanli takes that function's arguments for parameters, and so keeps terms that Stan drops.
    """
    tree, is_varying = parse(code), _varying(code)
    for node in _per_point(code) if functions_drop_constants(code) else ():
        if node.kind in _BRANCHES:
            tests = node.children[:-1:2] if node.kind == "if" else node.children[:1]
            called = (n for n in reached(tree, node) if n.kind == "function")
            if any(map(is_varying, tests)) and any(map(_drops_constants, called)):
                return node
    return None


def _drops_constants(function: Node) -> bool:
    return any(
        node.kind == "sample" or (node.kind == "call" and node.text.endswith(("_lupdf", "_lupmf")))
        for node in function.walk()
    )


def _varying(code: str) -> Callable[[Node], bool]:
    """Whether an expression reads a real variable that is not data."""
    tree, nodes = parse(code), _per_point(code)
    fixed = variables([*tree.statements("data"), *tree.statements("transformed data")])
    names = {n.text for n in nodes if isinstance(n, Variable) and n.declared.text != "int"}
    names |= {n.text for n in nodes if n.kind == "for" and n.children[0].kind != "range"}
    names -= {variable.text for variable in fixed}
    return lambda test: any(node.kind == "name" and node.text in names for node in test.walk())


def _per_point(code: str) -> list[Node]:
    tree = parse(code)
    once = ("functions", "data", "transformed data")
    return reached(tree, *(block for name, block in tree.blocks.items() if name not in once))


def _draws(nodes: list[Node]) -> bool:
    return any(node.kind == "call" and node.text.endswith("_rng") for node in nodes)
