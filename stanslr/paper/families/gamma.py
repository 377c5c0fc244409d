"""The Gamma family in a power of x = exp(u): T = (log y, -y), η = (shape, rate), y = xᵖ."""

from typing import ClassVar

import numpy as np
from scipy import special

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.base import ContinuousFamily, symmetric_2x2
from stanslr.paper.families.noise import Noise


class Gamma(ContinuousFamily):
    name = "gamma"
    supports = ("positive",)
    priors: ClassVar[tuple[str, ...]] = ("gamma", "exponential", "chi_square")
    power: ClassVar[float] = 1.0

    @property
    def n_statistics(self) -> int:
        return 2

    def statistics(self, u: Floats) -> Floats:
        return np.concatenate([self.power * u, -np.exp(self.power * u)], -1)

    def jacobian(self, u: Floats) -> Floats:
        return self.power * np.stack([np.ones_like(u), -np.exp(self.power * u)], -2)

    def log_normalizer(self, natural: Floats) -> Floats:
        shape, rate = natural[..., 0], natural[..., 1]
        return np.asarray(special.gammaln(shape) - shape * np.log(rate) - np.log(abs(self.power)))

    def is_proper(self, natural: Floats) -> Bools:
        return (natural[..., 0] > 0) & (natural[..., 1] > 0)

    def draw(self, natural: Floats, noise: Noise) -> Floats:
        log_y = noise.log_gamma(natural[..., :1]) - np.log(natural[..., 1:])
        return np.asarray(log_y / self.power)

    def centre(self, natural: Floats) -> Floats:
        return np.asarray(np.log(natural[..., :1] / natural[..., 1:]) / self.power)

    def weakly_informative(self) -> Floats:
        return np.ones(2)

    def mean(self, natural: Floats) -> Floats:
        shape, rate = natural[..., 0], natural[..., 1]
        return np.stack([special.digamma(shape) - np.log(rate), -shape / rate], -1)

    def covariance(self, natural: Floats) -> Floats:
        shape, rate = natural[..., 0], natural[..., 1]
        return symmetric_2x2(special.zeta(2, shape), -1 / rate, shape / rate**2)


class GammaSquared(Gamma):
    """A scale whose square is Gamma. It holds the half-normal and the Rayleigh."""

    name = "gamma_squared"
    priors = ("rayleigh",)
    power = 2.0
