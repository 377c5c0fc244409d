"""Whether priors can be put in an order in which each depends only on earlier values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from stanslr.language.syntax import Node, Tree
from stanslr.results.evidence.sources import Sources, reads
from stanslr.results.evidence.terms import Density, UnknownPriorError


def refuse_circles(
    tree: Tree,
    sources: Sources,
    priors: Mapping[str, Sequence[Density]],
    bounds: Mapping[str, Sequence[Node]],
) -> None:
    parents = {name: {p for b in bounds[name] for p in sources.parameters(b)} for name in priors}
    for name, stated in priors.items():
        for density in stated:
            given = [*density.arguments, *density.truncation]
            lagged = {read for part in given for read in _lagged(tree, density.variate, part)}
            for read in (read for part in given for read in reads(part) if read not in lagged):
                parents[name] |= sources.parameters(read)
    try:
        TopologicalSorter(parents).prepare()
    except CycleError as error:
        raise UnknownPriorError(
            f"The prior of {error.args[1][0]} depends on its own value, so its integral is not "
            "known."
        ) from None


def _lagged(tree: Tree, variate: Node, argument: Node) -> Iterator[Node]:
    """Where an argument reads earlier elements of the variate, as `x[t - 1]` for `x[t]`."""
    if variate.kind != "index":
        return
    for node in argument.walk():
        if node.kind == "index" and tree.source(node.children[0]) == variate.children[0].text:
            pairs = zip(node.children[1:], variate.children[1:], strict=False)
            differing = [(a, b) for a, b in pairs if _words(tree, a) != _words(tree, b)]
            if differing and _precedes(tree, *differing[0]):
                yield node.children[0]


def _precedes(tree: Tree, first: Node, second: Node) -> bool:
    if first.kind == "range":
        first = first.children[0 if second.kind == "range" else 1]
        if first.kind == "empty" and second.kind != "range":
            return False
    second = second.children[0] if second.kind == "range" else second
    (base, offset), (other_base, other_offset) = _place(tree, first), _place(tree, second)
    return base == other_base and offset < other_offset


def _place(tree: Tree, index: Node) -> tuple[str, int]:
    """An index as an expression plus a whole number."""
    text = _words(tree, index.children[0] if index.kind == "group" else index) or "1"
    match = re.fullmatch(r"(?:(.*)(?=[+-]))?([+-]?\d+)", text)
    return (match[1] or "", int(match[2])) if match else (text, 0)


def _words(tree: Tree, node: Node) -> str:
    return "".join(tree.tokens[node.start : node.stop])
