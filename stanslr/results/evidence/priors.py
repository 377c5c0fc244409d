"""Each parameter's prior statements, and a refusal of those whose integral cannot be known."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from stanslr.errors import InputError
from stanslr.language.parser import parse
from stanslr.language.reserved import user_names
from stanslr.language.syntax import Node, Tree, Variable, variables

AS_WRITTEN = "If the priors do integrate to one as they are written, pass as_written=True."

_DENSITIES = ("_lpdf", "_lupdf", "_lpmf", "_lupmf")
_CUMULATIVES = ("_lcdf", "_lccdf", "_cdf")
_RESHAPES = ("to_vector", "to_row_vector", "to_array_1d", "to_matrix")
_FREE = ("real", "vector", "row_vector", "matrix")
_ORDERED = ("ordered", "positive_ordered")
_FINITE = ("simplex", "corr_matrix", "unit_vector")  # a flat prior on these is proper
_FAMILIES_OF_TYPE = {
    "simplex": ("dirichlet",),
    "corr_matrix": ("lkj_corr",),
    "cholesky_factor_corr": ("lkj_corr_cholesky",),
    "cov_matrix": ("wishart", "inv_wishart"),
    "cholesky_factor_cov": ("wishart_cholesky", "inv_wishart_cholesky"),
}
_POSITIVE = (
    *("beta", "beta_proportion", "chi_square", "exponential", "frechet", "gamma", "inv_gamma"),
    *("inv_chi_square", "loglogistic", "lognormal", "pareto", "rayleigh"),
    *("scaled_inv_chi_square", "weibull"),
)


@dataclass(frozen=True)
class Density:
    """A `~` statement, or a call of a log density."""

    node: Node
    family: str
    variate: Node
    arguments: Sequence[Node]
    truncation: Sequence[Node] = ()  # two ends, either of which may be empty


@dataclass(frozen=True)
class Prior:
    """A density of a parameter, with the source of each bound that cuts some of it off."""

    density: Density
    lower: str | None
    upper: str | None


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str  # its element type
    array_rank: int
    lower: str | None
    upper: str | None
    priors: tuple[Prior, ...]

    @property
    def user_name(self) -> str:
        return user_names(self.name)


def densities(nodes: Sequence[Node]) -> Iterator[Density]:
    for node in nodes:
        if node.kind == "sample":
            variate, call, *ends = node.children
            yield Density(node, call.text, variate, call.children, ends[0].children if ends else ())
        elif node.kind == "call" and node.text.endswith(_DENSITIES) and node.children:
            yield Density(node, node.text.rpartition("_")[0], node.children[0], node.children[1:])


def read_parameters(code: str, empty: Container[str]) -> list[Parameter]:
    """All but those that are `empty` with these data."""
    tree = parse(code)
    blocks = [tree.blocks[b] for b in ("transformed parameters", "model") if b in tree.blocks]
    nodes = [node for block in blocks for node in block.walk()]
    declared = variables(tree.statements("parameters"))
    found: dict[str, list[Density]] = {variable.text: [] for variable in declared}
    for density in densities(nodes):
        if (name := _variable_of(density.variate)) in found:
            found[name].append(density)
        elif (read := names_read(density.variate)) and read <= found.keys():
            raise InputError(
                f"Line {tree.line(density.node)} puts a density on "
                f"{user_names(tree.source(density.variate))}, a function of parameters, so the "
                f"integral of the prior is not known. {AS_WRITTEN}"
            )
    by_hand = [n for n in nodes if n.kind == "call" and n.text.endswith(_CUMULATIVES)]
    parameters = [_parameter(tree, v, found[v.text], by_hand) for v in declared]
    parameters = [parameter for parameter in parameters if parameter.user_name not in empty]
    for parameter in parameters:
        if reason := _refusal(tree, parameter):
            raise InputError(f"{reason} {AS_WRITTEN}")
    _refuse_bare_constants(tree, nodes, parameters)
    _refuse_circles(parameters)
    return parameters


def _refusal(tree: Tree, parameter: Parameter) -> str | None:
    """Why the integral of this parameter's prior is not known."""
    name, kind = parameter.user_name, parameter.kind
    if not parameter.priors:
        if kind in _FINITE or (kind in _FREE and parameter.lower and parameter.upper):
            return None
        return (
            f"{name} has no prior statement of its own. A flat prior is improper, and then the "
            "evidence is not defined. Give it a proper prior, and fit again."
        )
    stated = [prior.density for prior in parameter.priors]
    families = {density.family for density in stated}
    if own := [family for family in sorted(families) if f"{family}_lpdf" in tree.functions]:
        return f"The prior of {name} is the program's own {own[0]}, whose integral is not known."
    is_joint = any(family.startswith("multi_") for family in families)
    given = {a.text for density in stated for a in density.arguments if a.kind == "name"}
    containers = {v.text for v in _outer_variables(tree) if not _is_scalar(v)}
    if kind == "real" and not parameter.array_rank and given & containers:
        return f"{name} has a prior for each element of {min(given & containers)}. Give it one."
    if kind in _ORDERED and (is_joint or not _are_exchangeable(tree, stated)):
        return (
            f"The elements of {name} are ordered and their priors differ, so the share of the "
            "prior that is in order is not known. Give them all one prior."
        )
    if kind in _FREE and is_joint and (parameter.lower or parameter.upper):
        return f"The bounds of {name} cut off an unknown share of its joint prior."
    if kind not in (*_FREE, *_ORDERED) and (odd := families - {*_FAMILIES_OF_TYPE.get(kind, ())}):
        return f"The integral of {min(odd)} over {name}, which is a {kind}, is not known."
    return None


def _parameter(
    tree: Tree, variable: Variable, own: list[Density], by_hand: list[Node]
) -> Parameter:
    declared = variable.declared
    bounds = {c.kind: _text(tree, c.children[0]) for c in declared.constraints}
    lower = "0" if declared.text == "positive_ordered" else bounds.get("lower")
    upper = bounds.get("upper")
    priors = []
    for density in own:
        family = density.family
        below = None if family in _POSITIVE and _number(lower) == 0 else lower
        above = None if family.startswith("beta") and _number(upper) == 1 else upper
        if _take_scaling(tree, density, (below, above), by_hand):
            below = above = None
        priors.append(Prior(density, below, above))
    kind = declared.text
    return Parameter(variable.text, kind, variable.array_rank, lower, upper, tuple(priors))


def _take_scaling(
    tree: Tree, density: Density, bounds: tuple[str | None, ...], calls: list[Node]
) -> bool:
    """Whether the program itself divides by the mass within the bounds, as brms's programs do.

    Each call of a distribution function answers for one prior, so those used leave `calls`.
    """
    arguments = [_text(tree, argument) for argument in density.arguments]
    taken = []
    for bound in filter(None, bounds):
        matching = [
            call
            for call in calls
            if call.text.rpartition("_")[0] == density.family
            and [_text(tree, argument) for argument in call.children[1:]] == arguments
            and _are_equal(_text(tree, call.children[0]), bound)
        ]
        if matching:
            taken.append(min(matching, key=lambda call: abs(call.start - density.node.stop)))
    for call in taken:
        calls.remove(call)
    return bool(taken)


def _refuse_bare_constants(tree: Tree, nodes: list[Node], parameters: list[Parameter]) -> None:
    """`target += log(2)` may be there to scale a prior, which must not be done twice."""
    scaled = [
        p
        for p in parameters
        if p.kind in _ORDERED
        or not p.priors
        or any((q.lower or q.upper) and not q.density.truncation for q in p.priors)
    ]
    known = variables([*tree.statements("data"), *tree.statements("transformed data")])
    sizes = {v.text for v in known if v.declared.text == "int" and not v.array_rank}
    for node in nodes if scaled else ():
        if node.kind == "assign" and node.children[0].text == "target":
            value = node.children[1]
            for term in value.children if value.kind == "sum" else [value]:
                if names_read(term) <= sizes and not any(densities(list(term.walk()))):
                    raise InputError(
                        f"Line {tree.line(term)} adds the constant {tree.source(term)}, which may "
                        f"or may not scale the prior of {scaled[0].user_name}. {AS_WRITTEN}"
                    )


def _refuse_circles(parameters: list[Parameter]) -> None:
    """Priors on parts are left alone, since a recurrence is no circle."""
    parents = {
        parameter.name: {
            name
            for density in (prior.density for prior in parameter.priors)
            if density.variate.kind == "name"
            for argument in density.arguments
            for name in names_read(argument)
        }
        for parameter in parameters
    }
    try:
        TopologicalSorter(parents).prepare()
    except CycleError as error:
        raise InputError(
            f"The prior of {user_names(error.args[1][0])} depends on its own value, so it may be "
            f"improper, and then the evidence is not defined. {AS_WRITTEN}"
        ) from None


def _are_exchangeable(tree: Tree, stated: list[Density]) -> bool:
    """Whether every element has one distribution, whose arguments are single numbers."""
    scalars = {v.text for v in _outer_variables(tree) if _is_scalar(v)}
    forms = {(d.family, *(_text(tree, a) for a in (*d.arguments, *d.truncation))) for d in stated}
    parts = [node for argument in stated[0].arguments for node in argument.walk()]
    return len(forms) == 1 and all(
        node.text in scalars if node.kind == "name" else _keeps_scalars(node) for node in parts
    )


def _outer_variables(tree: Tree) -> list[Variable]:
    return variables(
        [s for block in tree.blocks if block != "model" for s in tree.statements(block)]
    )


def _is_scalar(variable: Variable) -> bool:
    return variable.declared.text in ("int", "real") and not variable.array_rank


def _keeps_scalars(node: Node) -> bool:
    return node.kind != "pack" and (node.kind != "call" or node.text in ("log", "exp", "sqrt"))


def _variable_of(variate: Node) -> str | None:
    """The variable of which this is the whole or a part."""
    while variate.kind in ("index", "group", "transpose") or (
        variate.kind == "call" and variate.text in _RESHAPES
    ):
        variate = variate.children[0]
    return variate.text if variate.kind == "name" else None


def names_read(node: Node) -> set[str]:
    """The variables whose values, and not only whose indices, reach an expression."""
    if node.kind == "name":
        return {node.text}
    if node.kind == "call" and node.text in ("size", "rows", "cols", "num_elements"):
        return set()
    parts = node.children[:1] if node.kind == "index" else node.children
    return {name for part in parts for name in names_read(part)}


def _text(tree: Tree, node: Node) -> str:
    return " ".join(tree.tokens[node.start : node.stop])


def _number(text: str | None) -> float | None:
    try:
        return float((text or "").replace(" ", ""))
    except ValueError:
        return None


def _are_equal(first: str, second: str) -> bool:
    return first == second or (_number(first) is not None and _number(first) == _number(second))
