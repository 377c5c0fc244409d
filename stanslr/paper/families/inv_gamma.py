"""The inverse-Gamma family: T = (-log x, -1/x), η = (shape, scale)."""

from stanslr.paper.families.gamma import Gamma


class InverseGamma(Gamma):
    name = "inv_gamma"
    priors = ("inv_gamma", "inv_chi_square", "scaled_inv_chi_square")
    power = -1.0


class InverseGammaSquared(Gamma):
    """A scale whose square is inverse-Gamma."""

    name = "inv_gamma_squared"
    priors = ()
    power = -2.0
