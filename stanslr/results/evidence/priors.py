"""Each parameter's prior statements, and a refusal of those whose integral cannot be known."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

from stanslr.language.cuts import reached
from stanslr.language.reserved import user_names
from stanslr.language.syntax import Node, Tree, Variable, variables
from stanslr.results.evidence.recurrence import refuse_circles
from stanslr.results.evidence.sources import Sources, definitions
from stanslr.results.evidence.terms import (
    Density,
    LogProbability,
    Terms,
    UnknownPriorError,
    densities,
    family_of,
    read_terms,
)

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
class Prior:
    """A density of a parameter, with the source of each bound that cuts some of it off."""

    density: Density
    lower: str | None
    upper: str | None
    scaling: Node | None  # the program's own log of the mass within them, as brms writes it

    @property
    def is_univariate(self) -> bool:
        family = self.density.family
        of_types = any(family in families for families in _FAMILIES_OF_TYPE.values())
        return not (of_types or family.startswith(("multi_", "gaussian_dlm")) or "_glm" in family)


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str  # its element type
    array_rank: int
    lower: str | None
    upper: str | None
    bounding_data: frozenset[str]  # the data that its bounds come from
    priors: tuple[Prior, ...]

    @property
    def user_name(self) -> str:
        return user_names(self.name)


@dataclass(frozen=True)
class Reading:
    """All of a program's terms that are understood, and the statements that may hold others."""

    tree: Tree
    parameters: list[Parameter]
    likelihood: list[Node]  # calls of a density of the data
    censoring: list[Node]  # log probabilities of the data, which also serve to truncate them
    increments: list[Node]
    in_own_densities: set[str]  # the parameters that reach a density which the program defines


def read_program(tree: Tree, empty: Container[str]) -> Reading:
    """Leaves out the parameters that are `empty` with these data."""
    sources = Sources(tree)
    terms = read_terms(tree, sources)
    declared = variables(tree.statements("parameters"))
    unclaimed = list(terms.probabilities)
    parameters = [_parameter(tree, sources, v, terms.priors[v.text], unclaimed) for v in declared]
    parameters = [parameter for parameter in parameters if parameter.user_name not in empty]
    for parameter in parameters:
        if reason := _refusal(tree, parameter):
            raise UnknownPriorError(reason)
    refuse_circles(tree, sources, terms.priors, {v.text: [*_bounds(v).values()] for v in declared})
    stated = densities(
        reached(tree, *(b for name, b in tree.blocks.items() if name != "functions"))
    )
    own = [density for density in stated if definitions(tree, density.family)]
    return Reading(
        tree,
        parameters,
        [density.node for density in terms.likelihood if density.node.kind == "call"],
        [found.node for found in unclaimed if _is_of_data(sources, terms, found)],
        terms.increments,
        {name for d in own for part in d.arguments for name in sources.parameters(part)},
    )


def _refusal(tree: Tree, parameter: Parameter) -> str | None:
    """Why the integral of this parameter's prior is not known."""
    name, kind, is_bounded = parameter.name, parameter.kind, parameter.lower and parameter.upper
    if not parameter.priors:
        if kind in _FINITE or (kind in _FREE and is_bounded):
            return None
        return (
            f"{name} has no prior statement of its own. A flat prior is improper, and then the "
            "evidence is not defined: give it a proper prior, and fit again."
        )
    stated = [prior.density for prior in parameter.priors]
    families = {density.family for density in stated}
    if own := [family for family in sorted(families) if f"{family}_lpdf" in tree.functions]:
        return f"The prior of {name} is the program's own {own[0]}, whose integral is not known."
    is_joint = not all(prior.is_univariate for prior in parameter.priors)
    if "von_mises" in families and not is_bounded:
        return f"The prior of {name} is periodic, so it is improper without two bounds."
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


def _bounds(variable: Variable) -> dict[str, Node]:
    constraints = variable.declared.constraints
    return {c.kind: c.children[0] for c in constraints if c.kind in ("lower", "upper")}


def _parameter(
    tree: Tree,
    sources: Sources,
    variable: Variable,
    stated: list[Density],
    unclaimed: list[LogProbability],
) -> Parameter:
    kind, bounds = variable.declared.text, _bounds(variable)
    texts = {end: _text(tree, bound) for end, bound in bounds.items()}
    lower, upper = "0" if kind == "positive_ordered" else texts.get("lower"), texts.get("upper")
    priors = []
    for density in stated:
        below = None if density.family in _POSITIVE and _value(lower) == 0 else lower
        above = None if density.family.startswith("beta") and _value(upper) == 1 else upper
        scaling = _claim_scaling(tree, density, [end for end in (lower, upper) if end], unclaimed)
        priors.append(Prior(density, below, above, scaling))
    data = frozenset(name for bound in bounds.values() for name in sources.data(bound))
    return Parameter(variable.text, kind, variable.array_rank, lower, upper, data, tuple(priors))


def _claim_scaling(
    tree: Tree, density: Density, bounds: Sequence[str], unclaimed: list[LogProbability]
) -> Node | None:
    """The nearest log probability of this very distribution at these bounds leaves `unclaimed`."""
    arguments = [_value(_text(tree, argument)) for argument in density.arguments]

    def matches(call: Node) -> bool:
        end, *given = (_value(_text(tree, argument)) for argument in call.children)
        return (family_of(call), given) == (density.family, arguments) and end in ends

    ends = [_value(bound) for bound in bounds]
    matching = [found for found in unclaimed if all(map(matches, found.calls))]
    if not matching or density.truncation:
        return None
    nearest = min(matching, key=lambda found: abs(found.node.start - density.node.stop))
    unclaimed.remove(nearest)
    return nearest.node


def _is_of_data(sources: Sources, terms: Terms, probability: LogProbability) -> bool:
    families = {density.family for density in terms.likelihood}
    return all(
        not sources.parameters(call.children[0])
        and (family_of(call) in families or bool(sources.data(call.children[0])))
        for call in probability.calls
    )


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


def _text(tree: Tree, node: Node) -> str:
    return " ".join(tree.tokens[node.start : node.stop])


def _value(text: str | None) -> float | str | None:
    """The number that this spells, or else the text."""
    try:
        return float((text or "").replace(" ", ""))
    except ValueError:
        return text
