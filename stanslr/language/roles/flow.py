"""How a value depends on the parameters, and how arithmetic changes that."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from stanslr.language.declared import Prior, Role
from stanslr.language.tokens import UnreadableError

MAX_PAIRS = 50_000

# The route from a parameter to a value:
#   copy       the parameter itself, or some of its elements
#   linear     sums and data-weighted terms
#   unbounded  the same, of its log or logit, which is the scale that q works on
#   linked     a monotone function of those
#   quadratic  their square, as in a Gaussian density written out
#   factor     multiplied or divided by another parameter
Route: TypeAlias = Literal[
    "copy", "linear", "unbounded", "linked", "quadratic", "factor", "nonlinear"
]
Rerouting: TypeAlias = dict[Route, Route]

_AFFINE: tuple[Route, ...] = ("copy", "linear", "unbounded")
LINEAR: Rerouting = {"copy": "linear"}
NONLINEAR: Rerouting = dict.fromkeys((*_AFFINE, "linked", "quadratic"), "nonlinear")
LINKED: Rerouting = NONLINEAR | dict.fromkeys((*_AFFINE, "linked"), "linked")
UNBOUNDED: Rerouting = LINKED | {"copy": "unbounded"}
QUADRATIC: Rerouting = NONLINEAR | dict.fromkeys(_AFFINE, "quadratic")
_FACTOR: Rerouting = dict.fromkeys(NONLINEAR, "factor")


class Flow(NamedTuple):
    """What is known of a value, with all the elements of a container taken together.

    `roles` and `priors` come from the densities that the value holds. They, and `products`,
    count only if the value reaches `target`.
    """

    routes: frozenset[tuple[str, Route]] = frozenset()
    products: frozenset[tuple[str, str]] = frozenset()
    roles: frozenset[tuple[str, Role]] = frozenset()
    priors: frozenset[tuple[str, int, Prior]] = frozenset()  # with its place in the source
    has_data: bool = False
    literal: float | None = None
    members: tuple["Flow", ...] = ()  # of a tuple
    has_covariate: bool = False  # data that are more than one number

    @property
    def parameters(self) -> set[str]:
        return {name for name, _ in self.routes}


CONSTANT = Flow()
DATUM = Flow(has_data=True)
DATA = Flow(has_data=True, has_covariate=True)


def join(flows: Iterable[Flow]) -> Flow:
    """A value that may be, or hold, any of these."""
    remaining = iter(flows)
    result = next(remaining, CONSTANT)
    for flow in remaining:
        if flow is not result:
            result = Flow(
                result.routes | flow.routes,
                result.products | flow.products,
                result.roles | flow.roles,
                result.priors | flow.priors,
                result.has_data or flow.has_data,
                result.literal if result.literal == flow.literal else None,
                _join_members(result, flow),
                result.has_covariate or flow.has_covariate,
            )
    return result


def _join_members(first: Flow, second: Flow) -> tuple[Flow, ...]:
    if not (first.members or second.members):
        return ()
    size = max(len(first.members), len(second.members))
    return tuple(join((member(first, i), member(second, i))) for i in range(size))


def member(flow: Flow, index: int) -> Flow:
    """One member of a tuple, or all of them together where they are not told apart."""
    return flow.members[index] if 0 <= index < len(flow.members) else flow._replace(members=())


def pack_tuple(members: list[Flow]) -> Flow:
    flat = tuple(flow._replace(members=()) for flow in members)
    return join(flat)._replace(members=flat)


def reroute(flow: Flow, changes: Rerouting) -> Flow:
    routes = frozenset([(name, changes.get(route, route)) for name, route in flow.routes])
    priors = flow.priors
    if priors and changes is not LINEAR:
        # Inside log_sum_exp or the like, a density is only one component of the prior.
        priors = frozenset(
            (name, place, Prior("mixture", prior.parents, prior.scale_parents, ()))
            for name, place, prior in priors
        )
    roles = flow.roles
    if changes is not LINEAR:
        roles |= {(name, "nonconcave") for name, role in roles if role == "observed"}
    if changes is QUADRATIC:  # the route "factor" would hide that a product has been squared
        roles |= {(name, "nonconcave") for name, route in flow.routes if route == "factor"}
    return flow._replace(routes=routes, roles=roles, priors=priors, literal=None, members=())


def _by_route(names: Iterable[str], route: Route) -> set[tuple[str, Route]]:
    return {(name, route) for name in names}


def opaque(flows: Iterable[Flow]) -> Flow:
    """The result of a function about which nothing is known."""
    flow = join(flows)
    routes = flow.routes | _by_route(flow.parameters, "nonlinear")
    return reroute(flow._replace(routes=routes), NONLINEAR)


def add(terms: list[Flow]) -> Flow:
    total = reroute(join(terms), LINEAR)
    # A link wraps the whole predictor: in `a + exp(b)`, b has left it.
    count = len(total.parameters)
    stray = {
        name
        for term in terms
        if len(term.parameters) < count
        for name, route in term.routes
        if route == "linked"
    }
    if not stray:
        return total
    routes = total.routes - _by_route(stray, "linked")
    return total._replace(routes=routes | _by_route(stray, "nonlinear"))


def limit_pairs(count: int) -> None:
    if count > MAX_PAIRS:
        raise UnreadableError("too many parameters meet each other in one expression")


def multiply(left: Flow, right: Flow) -> Flow:
    both = join((left, right))
    first, second = left.parameters, right.parameters
    if not (first and second):
        weighs_density = (first and right.roles) or (second and left.roles)
        return opaque([both]) if weighs_density else reroute(both, LINEAR)
    limit_pairs(len(first) * len(second) + len(both.products))
    pairs = {(a, b) for a in first for b in second if a != b}
    routes = both.routes | _by_route((name for pair in pairs for name in pair), "factor")
    # A size times a curve, as in `a * exp(-rate * time)`, can fit the data in several ways.
    curved: set[tuple[str, Role]] = {
        (name, "nonconcave")
        for factor in (left, right)
        for name, route in factor.routes
        if route == "linked" and factor.has_covariate
    }
    product = both._replace(
        routes=routes, products=both.products | pairs, roles=both.roles.union(curved)
    )
    return opaque([product]) if first == second else reroute(product, _FACTOR)


def divide(numerator: Flow, denominator: Flow) -> Flow:
    return multiply(numerator, reroute(denominator, LINKED))


def power(base: Flow, exponent: Flow) -> Flow:
    if exponent.literal == 2:
        return reroute(base, QUADRATIC)
    if base.routes and exponent.routes:
        return opaque((base, exponent))
    return reroute(join((base, exponent)), LINKED)
