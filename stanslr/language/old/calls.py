"""Function names that today's Stan would misread. They are mended before the rest is upgraded."""

from stanslr.language.builtins import CONTINUOUS, DISCRETE, NEWER
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.syntax import Node, Tree

_DENSITY = ("_lpdf", "_lpmf", "_log")
_OF_A_DISTRIBUTION = ("_cdf_log", "_ccdf_log", *_DENSITY, "_cdf", "_lcdf", "_lccdf", "_rng")
_UNNORMALIZED = {"_lupdf": "_lpdf", "_lupmf": "_lpmf"}
_NEWER_DISTRIBUTIONS = NEWER & (CONTINUOUS | DISCRETE)
_OWN = "own_"


def without_suffixes(code: str) -> str:
    """`y ~ normal_lpdf(0, 1)` and `y ~ normal_log(0, 1)` are `y ~ normal(0, 1)`."""
    tree = parse(code)
    wrong = [
        c for c in _distributions(tree) if c.text.endswith(_DENSITY) and not _exists(tree, c.text)
    ]
    stems = {call.start: call.text.rpartition("_")[0] for call in wrong}
    return _with(tree, {start: stem for start, stem in stems.items() if _exists(tree, stem)})


def taken_names(tree: Tree) -> list[str]:
    """The program's functions that have a name that Stan has since given to one of its own."""
    return [name for name in tree.functions if name in NEWER or _stem(name) in _NEWER_DISTRIBUTIONS]


def with_own_names(code: str) -> str:
    """A prefix for each of `taken_names`. Only for an old program: a new one may overload them."""
    tree = parse(code)
    taken, renamed = taken_names(tree), {}
    for position, token in enumerate(tree.tokens):
        if token[:-6] + _UNNORMALIZED.get(token[-6:], token[-6:]) in taken:
            renamed[position] = _OWN + token
    for call in _distributions(tree):
        if any(call.text + suffix in taken for suffix in _DENSITY):
            renamed[call.start] = _OWN + call.text
    return _with(tree, renamed)


def _distributions(tree: Tree) -> list[Node]:
    return [node.children[1] for node in tree.nodes if node.kind == "sample"]


def _exists(tree: Tree, distribution: str) -> bool:
    is_own = any(distribution + suffix in tree.functions for suffix in _DENSITY)
    return is_own or distribution in CONTINUOUS or distribution in DISCRETE


def _stem(name: str) -> str:
    return next((name.removesuffix(s) for s in _OF_A_DISTRIBUTION if name.endswith(s)), "")


def _with(tree: Tree, tokens: dict[int, str]) -> str:
    if not tokens:
        return tree.code
    editor = Editor(tree)
    for position, text in tokens.items():
        editor.set(position, text)
    return editor.code()
