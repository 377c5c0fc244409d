"""What a program's source says about its parameters: proposals, for derivatives to decide."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

# How a parameter reaches the log density, traced through assignments and user functions:
#   location  through sums and data-weighted terms into a mean or linear predictor
#   scale     into a scale, shape, dispersion, correlation or covariance argument
#   factor    multiplied or divided by another parameter
#   nonlinear any other way, or one that the reader could not follow
#   nonconcave as the location of heavy-tailed or circular data, nonlinearly into a scale, or into
#             one component of a mixture that explains the data
#   observed  into a density of data; known only while tracing, to tell a mixture's components
Role: TypeAlias = Literal["location", "scale", "factor", "nonlinear", "nonconcave", "observed"]


@dataclass(frozen=True)
class Prior:
    """A density statement whose variate is the parameter, or a part of it."""

    distribution: str  # without its suffix: "normal", "inv_gamma"
    parents: tuple[str, ...]  # the parameters that its arguments depend on, itself excluded
    scale_parents: tuple[str, ...]  # those of them that reach a scale or shape argument
    arguments: tuple[float | None, ...]  # each argument's value where it is a literal


@dataclass(frozen=True)
class Declaration:
    """One variable of the `parameters` block."""

    name: str
    stan_type: str  # the element type: "real", "vector", "simplex", "cov_matrix", "tuple"
    array_rank: int
    lower: str | None  # the bound's source text
    upper: str | None
    bound_parents: tuple[str, ...]  # parameters in its bounds, offset or multiplier
    priors: tuple[Prior, ...]
    roles: frozenset[Role]
    multiplies: tuple[str, ...]  # parameters that it shares a product or quotient with

    @property
    def in_mixture(self) -> bool:
        return any(prior.distribution == "mixture" for prior in self.priors)

    @property
    def is_covariance(self) -> bool:
        """Or a correlation matrix, or the factor of either."""
        return "corr" in self.stan_type or "cov" in self.stan_type

    @property
    def parents(self) -> tuple[str, ...]:
        named = (*self.bound_parents, *(name for p in self.priors for name in p.parents))
        return tuple(dict.fromkeys(named))
