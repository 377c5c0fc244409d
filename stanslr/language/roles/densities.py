"""The roles and priors that a density gives to the parameters that reach it."""

from collections.abc import Iterable

from stanslr.language.declared import Prior, Role
from stanslr.language.roles import flow
from stanslr.language.roles.flow import Flow

DENSITY_SUFFIXES = ("lpdf", "lupdf", "lpmf", "lupmf")
CUMULATIVE_SUFFIXES = ("cdf", "lcdf", "lccdf")

# A letter for each argument after the variate: l a location, s a scale or shape, n neither, and
# m a scale that sets the mean of a positive variate, which is where its regressions enter.
_SIGNATURES = {
    "": "std_normal",
    "l": "bernoulli bernoulli_logit poisson poisson_log categorical categorical_logit "
    "multinomial multinomial_logit",
    "ll": "ordered_logistic ordered_probit",
    "nl": "binomial binomial_logit",
    "ls": "normal lognormal cauchy double_exponential logistic gumbel von_mises beta_proportion "
    "neg_binomial_2 neg_binomial_2_log multi_normal multi_normal_prec multi_normal_cholesky",
    "lss": "skew_normal exp_mod_normal skew_double_exponential pareto_type_2",
    "sls": "student_t multi_student_t multi_student_t_cholesky",
    "m": "exponential rayleigh",
    "sm": "gamma inv_gamma weibull frechet scaled_inv_chi_square",
    "ms": "loglogistic",
    "s": "chi_square inv_chi_square dirichlet dirichlet_multinomial lkj_corr lkj_corr_cholesky",
    "ss": "beta neg_binomial wishart inv_wishart wishart_cholesky inv_wishart_cholesky "
    "multi_gp multi_gp_cholesky",
    "sss": "beta_neg_binomial",
    "ns": "pareto",
    "nss": "beta_binomial",
    "snll": "wiener",
}
_NOT_LOG_CONCAVE = {
    "cauchy",
    "student_t",
    "multi_student_t",
    "multi_student_t_cholesky",
    "von_mises",
}
_SLOTS = {name: slots for slots, names in _SIGNATURES.items() for name in names.split()}


def location_roles(value: Flow, *, in_target: bool = False) -> set[tuple[str, Role]]:
    """The roles that come of being a mean, or a term of the log density written out."""
    roles: set[tuple[str, Role]] = set()
    for name, route in value.routes:
        if route == "factor":
            roles.add((name, "factor"))
        elif route == "nonlinear" or (route == "quadratic" and not in_target):
            roles.add((name, "nonlinear"))
        else:
            roles.add((name, "location"))
    return roles


def _slot_roles(value: Flow, slot: str) -> set[tuple[str, Role]]:
    if slot == "l":
        return location_roles(value)
    if slot == "m":
        bare = {name for name, route in value.routes if route == "copy"}
        return {(n, "scale" if n in bare else role) for n, role in location_roles(value)}
    if slot != "s":
        return {(name, "nonlinear") for name in value.parameters}
    roles: set[tuple[str, Role]] = {(name, "scale") for name in value.parameters}
    return roles | {(name, "nonconcave") for name, route in value.routes if route == "nonlinear"}


def settle(value: Flow, roles: Iterable[tuple[str, Role]]) -> Flow:
    """The value once its routes have ended in these roles."""
    roles = value.roles.union(roles)
    return value._replace(routes=frozenset(), roles=roles, literal=None, members=())


def as_argument(value: Flow, slot: str) -> Flow:
    return settle(value, _slot_roles(value, slot))


def as_target_term(term: Flow) -> Flow:
    """A term of `target +=`. One in a single parameter and no data is a prior or a Jacobian."""
    if not _is_lone(term):
        return settle(term, location_roles(term, in_target=True))
    return settle(
        term, {(name, "nonconcave") for name, route in term.routes if route == "nonlinear"}
    )


def _is_lone(value: Flow) -> bool:
    return len(value.parameters) == 1 and not (value.has_data or value.roles)


def _is_copy(value: Flow) -> bool:
    return all(route == "copy" for _, route in value.routes)


def _priors(
    name: str, place: int, variate: Flow, arguments: list[Flow], scales: set[str]
) -> frozenset[tuple[str, int, Prior]]:
    if _is_copy(variate):
        literals = tuple(argument.literal for argument in arguments)
    elif _is_lone(variate) and all(route in ("copy", "linear") for _, route in variate.routes):
        literals = (None,) * len(arguments)  # they describe differences or a sum, not elements
    else:
        return frozenset()
    priors = []
    named = sorted(flow.join(arguments).parameters)
    flow.limit_pairs(len(variate.routes) * len(named))
    for parameter in variate.parameters:
        parents = [parent for parent in named if parent != parameter]
        prior = Prior(name, tuple(parents), tuple(p for p in parents if p in scales), literals)
        priors.append((parameter, place, prior))
    return frozenset(priors)


def _expand_glm(name: str, arguments: list[Flow]) -> tuple[str, list[Flow]]:
    """Rewrite a GLM as its plain density, with the linear predictor spelled out."""
    plain = name.removesuffix("_glm").removesuffix("_id")
    if plain == "ordered_logistic" and len(arguments) == 3:
        return plain, [flow.multiply(arguments[0], arguments[1]), arguments[2]]
    start = int(plain == "binomial_logit")
    if len(arguments) < start + 3:
        return name, arguments
    design, intercept, slopes, *rest = arguments[start:]
    predictor = flow.add([intercept, flow.multiply(design, slopes)])
    return plain, [*arguments[:start], predictor, *rest]


def builtin_density(
    name: str, place: int, variate: Flow, arguments: list[Flow], *, cumulative: bool
) -> Flow:
    """The value of one of Stan's own log densities or distribution functions."""
    if name.endswith("_glm"):
        name, arguments = _expand_glm(name, arguments)
    slots = _SLOTS.get(name, "").ljust(len(arguments), "n")
    if variate.routes:
        slots = slots.replace("m", "s")
    parts = [as_argument(value, slot) for value, slot in zip(arguments, slots, strict=False)]
    if cumulative:
        return flow.join([*parts, as_argument(variate, "n")])
    scales = {p for part in parts for p, role in part.roles if role == "scale"}
    priors = _priors(name, place, variate, arguments, scales)
    is_prior = _is_copy(variate) or _is_lone(variate)
    # Any other variate is a residual, which enters as a mean does.
    parts.append(settle(variate, () if is_prior else location_roles(variate)))
    if variate.has_data and not variate.routes:
        named = flow.join(arguments).parameters
        parts.append(Flow(roles=frozenset((parameter, "observed") for parameter in named)))
    if name in _NOT_LOG_CONCAVE and not (is_prior and variate.routes):
        located = [value for value, slot in zip(arguments, slots, strict=False) if slot == "l"]
        named = flow.join([variate, *located]).parameters
        parts.append(Flow(roles=frozenset((parameter, "nonconcave") for parameter in named)))
    return flow.join([*parts, Flow(priors=priors)])


def user_density(name: str, place: int, variate: Flow, arguments: list[Flow], result: Flow) -> Flow:
    """The value of a user's `_lpdf`, given what its body returns."""
    if not (variate.routes and _is_copy(variate)):
        return result
    own = variate.parameters
    roles = {pair for pair in location_roles(result, in_target=True) if pair[0] not in own}
    settled = settle(result, roles)
    if any(parameter in own for parameter, _, _ in result.priors):
        return settled
    scales = {parameter for parameter, role in settled.roles if role == "scale"}
    priors = _priors(name, place, variate, arguments, scales)
    return settled._replace(priors=settled.priors | priors)
