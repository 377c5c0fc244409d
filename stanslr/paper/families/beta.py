"""The Beta family: T = (log x, log(1 - x)), η = (a, b). The logit breaks a stick in two."""

from functools import cached_property

from stanslr.paper.families.dirichlet import Dirichlet
from stanslr.paper.families.simplex import SimplexTransform, StickBreaking


class Beta(Dirichlet):
    name = "beta"
    supports = ("unit",)
    priors = ("beta", "beta_proportion", "uniform")

    @cached_property
    def transform(self) -> SimplexTransform:
        return StickBreaking(1)
