"""The inverse-Wishart family: T = (-log|Σ|, -Σ⁻¹/2), η = (ν/2, Ψ)."""

from stanslr.paper.families.wishart import Wishart


class InverseWishart(Wishart):
    name = "inv_wishart"
    priors = ("inv_wishart", "inv_wishart_cholesky")
    power = -1
