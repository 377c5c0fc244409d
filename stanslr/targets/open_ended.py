"""Whether the time of one evaluation says anything about the next. It errs toward no."""

import re

from stanslr.language.cuts import reached
from stanslr.language.parser import parse
from stanslr.language.syntax import Node, Tree, variables

_SOLVERS = re.compile(r"ode_|dae(_|$)|integrate_|algebra_solver|solve_(newton|powell)|laplace_")
# Stan sums a series for these or for their gradients, and far out it needs very many terms.
_SERIES = re.compile(
    r"hypergeometric_|wiener|inc_beta|gamma_[pq]$|bessel_|matrix_exp_multiply"
    r"|(gamma|chi_square|poisson|beta|binomial|student_t|von_mises)\w*_(cdf|lcdf|lccdf)$"
)
_DRAWN_INTEGERS = re.compile(r"_rng$|^to_int$")
_BOUNDS = ("lower", "upper", "offset", "multiplier")


def may_never_end(code: str, *blocks: str) -> bool:
    """Whether these blocks reach a loop with no fixed count, a recursion or a solver."""
    tree = parse(code)
    nodes = _reached(tree, blocks)
    return (
        not tree.is_whole
        or any(node.kind == "while" or node.text == "break" for node in nodes)
        or calls_solver(code, *blocks)
        or any(_is_recursive_or_external(tree, n) for n in nodes if n.kind == "function")
    )


def calls_solver(code: str, *blocks: str) -> bool:
    return any(map(_SOLVERS.match, library_calls(code, *blocks)))


def library_calls(code: str, *blocks: str) -> set[str]:
    """The functions of Stan's own that these blocks reach."""
    tree = parse(code)
    calls = {node.text for node in _reached(tree, blocks) if node.kind == "call"}
    return calls - tree.functions.keys()


def is_open_ended(code: str, *blocks: str) -> bool:
    """Whether the work in these blocks can grow without bound from one point to another."""
    tree = parse(code)
    nodes = _reached(tree, blocks)
    calls = [node for node in nodes if node.kind == "call"]
    truncated = [n.children[1].text for n in nodes if n.kind == "sample" and len(n.children) > 2]
    return (
        may_never_end(code, *blocks)
        or any(_SERIES.search(call.text) and _reads_variables(call) for call in calls)
        or any(_SERIES.search(f"{name}_lcdf") for name in truncated)
        or (any(_DRAWN_INTEGERS.search(call.text) for call in calls) and _counts_vary(tree, nodes))
    )


def _reached(tree: Tree, blocks: tuple[str, ...]) -> list[Node]:
    return reached(tree, *(block for name, block in tree.blocks.items() if name in blocks))


def _is_recursive_or_external(tree: Tree, function: Node) -> bool:
    definitions = [f for f in tree.functions[function.text] if f.children[-1].kind == "block"]
    return not definitions or function in reached(tree, *function.children)


def _reads_variables(expression: Node) -> bool:
    return any(node.kind == "name" for node in expression.walk())


def _counts_vary(tree: Tree, nodes: list[Node]) -> bool:
    """Whether the end of a `for`, or a size, reads anything but data and counters."""
    data = variables([*tree.statements("data"), *tree.statements("transformed data")])
    fixed = {v.text for v in data} | {node.text for node in nodes if node.kind == "for"}
    counts = [n.children[0] for n in nodes if n.kind == "for" and n.children[0].kind == "range"]
    counts += [n for t in nodes if t.kind == "type" for n in t.children if n.kind not in _BOUNDS]
    return any(
        (n.kind == "name" and n.text not in fixed)
        or (n.kind == "call" and _DRAWN_INTEGERS.search(n.text))
        for count in counts
        for n in count.walk()
    )
