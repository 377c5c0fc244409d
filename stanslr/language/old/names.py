"""Today's name for each function and variable that an old program names otherwise."""

from itertools import count

from stanslr.language.builtins import CONTINUOUS, DISCRETE
from stanslr.language.reserved import RESERVED
from stanslr.language.syntax import Node, Tree, Variable

_MAY_TRANSFORM = ("functions", "transformed parameters")
_CUMULATIVE = {"_ccdf_log": "_lccdf", "_cdf_log": "_lcdf"}

REMOVED_FUNCTIONS = {
    "fabs": "abs",
    "get_lp": "target",
    "multiply_log": "lmultiply",
    "binomial_coefficient_log": "lchoose",
    "cov_exp_quad": "gp_exp_quad_cov",
    **{f"{stem}_log": f"{stem}_lpdf" for stem in CONTINUOUS},
    **{f"{stem}_log": f"{stem}_lpmf" for stem in DISCRETE},
    **{
        stem + old: stem + new for stem in CONTINUOUS | DISCRETE for old, new in _CUMULATIVE.items()
    },
}


def reserved_names(tree: Tree, mark: str) -> dict[str, str]:
    """Variables and functions whose name is now a keyword, or ends like a transform."""
    if RESERVED.isdisjoint(tree.tokens) and not tree.functions:
        return {}
    declared = {n.text for n in tree.nodes if isinstance(n, Variable) or n.kind == "for"}
    names = ((declared | tree.functions.keys()) & RESERVED) | _false_transforms(tree)
    taken, renamed = set(tree.tokens), {}
    for name in sorted(names):
        options = (f"{name}{mark}{number or ''}" for number in count())
        renamed[name] = next(new for new in options if new not in taken)
    return renamed


def _false_transforms(tree: Tree) -> set[str]:
    """Functions that end in `_jacobian`, if one is called where a transform may not be."""
    named = {name for name in tree.functions if name.endswith("_jacobian")}
    if not named or any(
        n.kind == "assign" and n.children[0].text == "jacobian" for n in tree.nodes
    ):
        return set()
    elsewhere = [f for f in tree.statements("functions") if f.text not in named]
    elsewhere += [b for b in tree.blocks.values() if b.text not in _MAY_TRANSFORM]
    misplaced = any(n.kind == "call" and n.text in named for part in elsewhere for n in part.walk())
    return named if misplaced else set()


def user_densities(tree: Tree) -> dict[str, str]:
    """Functions that end in `_log` and stand behind a `~`. Any other is legal as it is."""
    renamed = {}
    for node in tree.nodes if any(name.endswith("_log") for name in tree.functions) else ():
        if node.kind != "sample":
            continue
        stem = node.children[1].text
        if stem in CONTINUOUS or stem in DISCRETE:
            continue
        for function in tree.functions.get(stem + "_log", ()):
            if tree.functions.keys().isdisjoint((stem + "_lpdf", stem + "_lpmf")):
                renamed[function.text] = stem + ("_lpmf" if _takes_counts(function) else "_lpdf")
        for old, new in _CUMULATIVE.items() if len(node.children) > 2 else ():
            if stem + old in tree.functions and stem + new not in tree.functions:
                renamed[stem + old] = stem + new
    return renamed


def _takes_counts(function: Node) -> bool:
    first = function.children[1]
    return first.kind == "declare" and first.children[0].text == "int"
