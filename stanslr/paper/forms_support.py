"""The set of values that a variable can take, which decides the families open to it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from stanslr.language.declared import Declaration
from stanslr.paper.families.simplex import SIMPLEX_TRANSFORMS
from stanslr.paper.linalg.layout import Layout
from stanslr.targets.base import Target, Variable

Support: TypeAlias = Literal[
    "real", "positive", "unit", "simplex", "covariance", "constrained", "binary", "categorical"
]
CONTINUOUS: tuple[Support, ...] = (
    *("real", "positive", "unit"),
    *("simplex", "covariance", "constrained"),
)

_ELEMENTWISE_TYPES = ("real", "vector", "row_vector", "matrix")
_TRANSFORMS = {
    "positive": "log",
    "unit": "logit",
    "covariance": "log-Cholesky",
    "constrained": "Stan's",
}


@dataclass(frozen=True)
class Space:
    """What a family must know about one copy."""

    width: int = 1  # unconstrained coordinates
    transform: str = "identity"
    categories: int = 0
    layout: Layout | None = None  # of a Gaussian block's Hessian


def support_of(variable: Variable, declaration: Declaration | None) -> Support:
    """A one-sided bound counts as positive and a two-sided one as the unit interval."""
    if declaration is None:
        return "real"
    kind = declaration.stan_type
    if kind in _ELEMENTWISE_TYPES:
        bounds = (declaration.lower is not None) + (declaration.upper is not None)
        return CONTINUOUS[bounds]
    if kind == "int":
        return "binary" if declaration.upper == "1" else "categorical"
    if kind == "simplex":
        return "simplex"
    if kind in ("cov_matrix", "cholesky_factor_cov") and variable.shape[-1] == variable.shape[-2]:
        return "covariance"
    return "constrained"


def space_of(target: Target, variable: Variable, declaration: Declaration | None) -> Space:
    """One element of the variable, or one of its simplexes or matrices."""
    support = support_of(variable, declaration)
    if support == "simplex":
        return Space(variable.shape[-1] - 1, _simplex_transform(target, variable))
    if support == "covariance":
        order = variable.shape[-1]
        return Space(order * (order + 1) // 2, _TRANSFORMS[support])
    if support not in CONTINUOUS and declaration is not None:
        return Space(categories=int(declaration.upper or 0) + 1)
    return Space(transform=_TRANSFORMS.get(support, "identity"))


def _simplex_transform(target: Target, variable: Variable) -> str:
    """Ask the program, since Stan's versions and backends differ."""
    point = np.zeros(target.dim)
    u = np.sin(np.arange(1.0, variable.shape[-1]))
    point[variable.start : variable.start + len(u)] = u
    columns = target.constrain(point[None], 0, [variable.name])[0]
    first = columns.reshape(-1, variable.shape[-1], order="F")[0]
    for name, transform in SIMPLEX_TRANSFORMS.items():
        if np.allclose(np.exp(transform(len(u)).log_simplex(u)), first, rtol=1e-6, atol=0):
            return name
    return "Stan's"
