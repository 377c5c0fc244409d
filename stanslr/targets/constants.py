"""Whether the terms that `~` and `_lupdf` drop add up to the same number at every point."""

import re

from stanslr.language.cuts import reached
from stanslr.language.syntax import Node, Tree

_BRANCHES = ("if", "while", "choice")
_TESTS = ("<", "<=", ">", ">=", "==", "!=", "&&", "||", "!")
# An integer that follows the parameters is still data to Stan, which drops the terms in it alone.
_FOLLOWS_PARAMETERS = re.compile(
    r"target|get_lp|int_step|is_inf|is_nan|rank|sort_indices_\w+|logical_\w+|csr_extract\w*"
)


def drops_one_constant(tree: Tree) -> bool:
    """It errs toward no. A dropped term counts only if it would have been added to the target."""
    blocks = [tree.blocks[b] for b in ("transformed parameters", "model") if b in tree.blocks]
    nodes = reached(tree, *blocks)
    added = {term for node in nodes if _adds_to_target(node) for term in _terms(node.children[1])}
    return tree.is_whole and not any(
        node.kind in _BRANCHES
        or (node.kind in ("binary", "prefix") and node.text in _TESTS)
        or (node.kind == "function" and node.children[-1].kind != "block")
        or (node.kind == "call" and _FOLLOWS_PARAMETERS.fullmatch(node.text))
        or (node.kind == "call" and node.text.endswith(("_lupdf", "_lupmf")) and node not in added)
        for node in nodes
    )


def _adds_to_target(node: Node) -> bool:
    return node.kind == "assign" and node.text == "+=" and node.children[0].text == "target"


def _terms(expression: Node) -> list[Node]:
    if expression.kind not in ("sum", "group"):
        return [expression]
    return [term for child in expression.children for term in _terms(child)]
