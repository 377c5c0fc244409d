"""The log-normal: a Gaussian in u = log x, so T = (log x, -log²x / 2)."""

from stanslr.paper.families.diagonal_gaussian import DiagonalGaussian


class LogNormal(DiagonalGaussian):
    name = "lognormal"
    supports = ("positive",)
    priors = ("lognormal",)
