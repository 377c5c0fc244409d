"""The terms of a program's log density, sorted into priors, the likelihood and the rest."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from stanslr.errors import InputError
from stanslr.language.builtins import DISCRETE
from stanslr.language.cuts import reached
from stanslr.language.reserved import user_names
from stanslr.language.syntax import Node, Tree, variables
from stanslr.results.evidence.sources import REDUCERS, Sources

_DENSITIES = ("_lpdf", "_lupdf", "_lpmf", "_lupmf")
_LOG_CUMULATIVES = ("_lcdf", "_lccdf")
_LOGS = ("log", "log1m", "log_diff_exp", "log1m_exp")
_RESHAPES = ("to_vector", "to_row_vector", "to_array_1d", "to_matrix")


class UnknownPriorError(InputError):
    """The integral of the prior cannot be told from the program."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{user_names(cause)} If the priors, as they are written, integrate to one within the "
            "parameters' bounds, pass as_written=True."
        )

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


@dataclass(frozen=True)
class Density:
    """A `~` statement, or a call of a log density."""

    node: Node
    family: str
    variate: Node
    arguments: Sequence[Node]
    truncation: Sequence[Node] = ()  # two ends, either of which may be empty


@dataclass(frozen=True)
class LogProbability:
    """The log of a distribution function, or of a difference of two."""

    node: Node
    calls: Sequence[Node]


@dataclass(frozen=True)
class Terms:
    """What the transformed parameters and the model add to `target`."""

    priors: dict[str, list[Density]]  # by the parameter of which each variate is all or part
    likelihood: list[Density]
    probabilities: list[LogProbability]
    increments: list[Node]  # the `target +=` statements, which may hold anything besides


def densities(nodes: Iterable[Node]) -> Iterator[Density]:
    for node in nodes:
        if node.kind == "sample":
            variate, call, *ends = node.children
            yield Density(node, call.text, variate, call.children, ends[0].children if ends else ())
        elif node.kind == "call" and node.text.endswith(_DENSITIES) and node.children:
            yield Density(node, family_of(node), node.children[0], node.children[1:])
        elif node.text in REDUCERS and node.children[0].text.endswith(_DENSITIES):
            yield Density(node, family_of(node.children[0]), node.children[1], node.children[3:])


def family_of(call: Node) -> str:
    return call.text.rpartition("_")[0]


def read_terms(tree: Tree, sources: Sources) -> Terms:
    """Refuses a term of unknown meaning in any place where it could not be measured."""
    blocks = [tree.blocks[b] for b in ("transformed parameters", "model") if b in tree.blocks]
    nodes = [node for block in blocks for node in block.walk()]
    terms = Terms(
        {variable.text: [] for variable in variables(tree.statements("parameters"))},
        [],
        [found for block in blocks for found in _log_probabilities(block)],
        [node for node in nodes if _is_increment(node)],
    )
    for density in densities(nodes):
        if (name := variable_of(density.variate)) in terms.priors:
            terms.priors[name].append(density)
        elif _is_likelihood(tree, sources, density):
            terms.likelihood.append(density)
        elif density.node.kind == "sample":
            raise unknown_term(tree, density.node)
    for function in (node for node in reached(tree, *blocks) if node.kind == "function"):
        if function.text.endswith(("_lp", "_jacobian")):
            _require_likelihood(tree, sources, function)
            nodes += function.walk()
    _refuse_cuts(tree, sources, nodes, terms)
    return terms


def unknown_term(tree: Tree, node: Node) -> UnknownPriorError:
    text = " ".join(tree.source(node).split()).rstrip(";")
    return UnknownPriorError(
        f"Line {tree.line(node)} ({text if len(text) <= 60 else text[:57] + '...'}) may be part "
        "of the prior, whose integral is then not known: it is neither a density of the data nor "
        "a built-in density of a parameter in the model block."
    )


def variable_of(variate: Node) -> str | None:
    """The variable of which this is the whole or a part."""
    while variate.kind in ("index", "group", "transpose") or (
        variate.kind == "call" and variate.text in _RESHAPES
    ):
        variate = variate.children[0]
    return variate.text if variate.kind == "name" else None


def _is_increment(node: Node) -> bool:
    return node.kind == "assign" and node.children[0].text in ("target", "jacobian")


def _is_likelihood(tree: Tree, sources: Sources, density: Density) -> bool:
    """`1 ~ bernoulli(p)` is an observation, but `0 ~ normal(sum(x), 0.1)` is a constraint."""
    variate = density.variate
    is_observed = density.family in DISCRETE or bool(sources.data(variate))
    if sources.parameters(variate) or not is_observed:
        return False
    # The program's own density of the data could hold a prior as well.
    inner = densities(reached(tree, density.node))
    return not any(sources.parameters(d.variate) and not sources.data(d.variate) for d in inner)


def _require_likelihood(tree: Tree, sources: Sources, function: Node) -> None:
    for node in function.walk():
        added = [node] if node.kind == "sample" else []
        if _is_increment(node):
            value = node.children[1]
            added = list(value.children) if value.kind == "sum" else [value]
        found = [d for d in densities(added) if _is_likelihood(tree, sources, d)]
        if len(found) < len(added):
            raise unknown_term(tree, node)


def _refuse_cuts(tree: Tree, sources: Sources, nodes: list[Node], terms: Terms) -> None:
    """A branch on parameters can cut off or reweigh a part of the prior that no draw visits."""
    priors = {density.node for stated in terms.priors.values() for density in stated}
    for node in filter(sources.deciding, nodes):
        is_rejection = node.kind == "call" and node.text == "reject"
        is_bare = _is_increment(node) and not any(densities(node.walk()))
        if is_rejection or is_bare or node in priors:
            raise UnknownPriorError(
                f"Line {tree.line(node)} runs only for some values of "
                f"{min(sources.deciding(node))}, so the integral of the prior is not known."
            )


def _log_probabilities(node: Node) -> Iterator[LogProbability]:
    if node.kind == "call" and node.text.endswith(_LOG_CUMULATIVES):
        yield LogProbability(node, [node])
        return
    if node.kind == "call" and node.text in _LOGS:
        calls = [leaf for leaf in _leaves(node) if leaf.kind != "number"]
        if calls and all(c.kind == "call" and c.text.endswith("cdf") for c in calls):
            yield LogProbability(node, calls)
            return
    for child in node.children:
        yield from _log_probabilities(child)


def _leaves(node: Node) -> Iterator[Node]:
    for child in node.children:
        if child.kind in ("sum", "group"):
            yield from _leaves(child)
        else:
            yield child
