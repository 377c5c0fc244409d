"""From a variable's prior to its family in q: the paper's section 2."""

from collections.abc import Mapping
from typing import Protocol

from stanslr.language.declared import Declaration
from stanslr.paper.forms_support import Support

GAUSSIAN = "gaussian"  # diagonal, sparse or dense, as the Hessian's pattern turns out

# Priors that belong to no family of ours, by support. "flat" stands for no prior at all, and
# "other" for any prior not named. Whatever is missing gets a Gaussian through its transform:
# flat, Student-t, Cauchy and Laplace locations, and ordered, LKJ and other constrained types.
OTHER_PRIORS: dict[tuple[Support, str], str] = {
    ("positive", "flat"): "gamma_squared",
    ("positive", "cauchy"): "gamma_squared",
    ("positive", "normal"): "gamma_squared",
    ("positive", "std_normal"): "gamma_squared",
    ("positive", "student_t"): "gamma_squared",
    ("positive", "other"): "gamma",
    ("unit", "flat"): "beta",
    ("unit", "other"): "beta",
    ("simplex", "flat"): "dirichlet",
    ("covariance", "flat"): "inv_wishart",
    ("binary", "other"): "bernoulli",
    ("categorical", "other"): "categorical",
}


class FamilyTraits(Protocol):
    """What a family says about where it applies."""

    @property
    def supports(self) -> tuple[Support, ...]: ...

    @property
    def priors(self) -> tuple[str, ...]: ...

    @property
    def is_gaussian(self) -> bool: ...


def prior_name(declaration: Declaration | None) -> str:
    return declaration.priors[0].distribution if declaration and declaration.priors else "flat"


def family_for(prior: str, support: Support, families: Mapping[str, FamilyTraits]) -> str:
    """The prior's own family where it has one, else the table's."""
    for name, traits in families.items():
        if prior in traits.priors and support in traits.supports:
            return name
    return OTHER_PRIORS.get((support, prior), OTHER_PRIORS.get((support, "other"), GAUSSIAN))
