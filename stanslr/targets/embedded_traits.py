"""What a program does that a check at a few points cannot vouch for."""

from stanslr.language.parser import parse
from stanslr.language.supply import supplied
from stanslr.language.syntax import Node, Variable, variables
from stanslr.targets.embedded_cuts import GENERATED, reached

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def branches_on_draws(code: str) -> bool:
    """Whether the statements that run may differ by point. It errs toward yes.

    An integer can follow the parameters only through a comparison of reals, or as a random draw.
    """
    tree, nodes = parse(code), _per_point(code)
    fixed = variables([*tree.statements("data"), *tree.statements("transformed data")])
    varying = {n.text for n in nodes if isinstance(n, Variable) and n.declared.text != "int"}
    varying -= {variable.text for variable in fixed}
    tests = [n for n in nodes if n.kind == "binary" and n.text in _COMPARISONS]
    tests += [n.children[0] for n in nodes if n.kind in ("if", "while", "choice")]
    if any(n.kind == "name" and n.text in varying for test in tests for n in test.walk()):
        return True
    return bool(tests) and _draws(nodes)


def draws_in_a_while_loop(code: str) -> bool:
    tree = parse(supplied(code))
    nodes = reached(tree, tree.blocks[GENERATED]) if GENERATED in tree.blocks else []
    return _draws(nodes) and any(node.kind == "while" for node in nodes)


def functions_drop_constants(code: str) -> bool:
    return any(
        node.kind == "sample" or (node.kind == "call" and node.text.endswith(("_lupdf", "_lupmf")))
        for function in parse(code).statements("functions")
        for node in function.walk()
    )


def _per_point(code: str) -> list[Node]:
    tree = parse(code)
    once = ("functions", "data", "transformed data")
    return reached(tree, *(block for name, block in tree.blocks.items() if name not in once))


def _draws(nodes: list[Node]) -> bool:
    return any(node.kind == "call" and node.text.endswith("_rng") for node in nodes)
