"""The default approximation's structure, told in the user's parameter names."""

from collections.abc import Mapping

from stanslr._arrays import Ints
from stanslr.language.declared import Declaration
from stanslr.structure.description import Block, Structure
from stanslr.targets.base import Target

_PLAIN_TYPES = {"real", "vector", "row_vector", "matrix", "tuple"}
_SCALE_TYPES = {
    *("cov_matrix", "corr_matrix", "cholesky_factor_cov", "cholesky_factor_corr"),
    *("simplex", "positive_ordered"),
}


def describe(
    target: Target,
    declarations: Mapping[str, Declaration],
    top: Ints,
    levels: str,
) -> Structure:
    """`top` holds the globals' coordinates in q's order, and `levels` the size of each level."""
    place = {coordinate: index for index, coordinate in enumerate(top.tolist())}
    sizes = {variable.name: variable.size for variable in target.variables}
    blocks = []
    for variable in sorted(target.variables, key=lambda v: place.get(v.start, len(place))):
        declared = declarations.get(variable.name)
        at_top = variable.start in place
        priors = dict.fromkeys(prior.distribution for prior in declared.priors) if declared else {}
        blocks.append(
            Block(
                variable.name,
                variable.size,
                "top" if at_top else "conditional",
                "spline-normal",
                _parents(declared, declarations, sizes) if declared else (),
                ", ".join(priors) or ("flat" if declared else None),
                _transform(declared),
            )
        )
    return Structure("map", tuple(blocks), f"levels of {levels} coordinates")


def _parents(
    declared: Declaration, declarations: Mapping[str, Declaration], sizes: Mapping[str, int]
) -> tuple[str, ...]:
    """Those in its prior and bounds and, for a non-centred effect, the scales that multiply it."""
    priors, size = declared.priors, sizes[declared.name]
    is_standard = any(p.distribution == "std_normal" or p.arguments[-2:] == (0, 1) for p in priors)
    is_centred = any(prior.scale_parents for prior in priors)
    if _is_scale(declared) or is_centred or not (is_standard or size > 1):
        return declared.parents
    scales = [
        name
        for name in declared.multiplies
        # A log scale has no bound, and is told from the effect by its size.
        if name in sizes and (_is_scale(declarations[name]) or (is_standard and sizes[name] < size))
    ]
    return tuple(dict.fromkeys([*declared.parents, *scales]))


def _is_scale(declared: Declaration) -> bool:
    return declared.lower is not None or declared.stan_type in _SCALE_TYPES


def _transform(declared: Declaration | None) -> str:
    if declared is None:
        return "unknown"
    if declared.stan_type not in _PLAIN_TYPES and not declared.stan_type.startswith("complex"):
        return declared.stan_type
    return ("identity", "log", "logit")[(declared.lower is not None) + (declared.upper is not None)]
