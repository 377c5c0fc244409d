"""Independent Gaussians: T = (u, -u²/2), η = (precision × mean, precision)."""

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.base import ContinuousFamily, symmetric_2x2
from stanslr.paper.families.gaussian import Gaussian
from stanslr.paper.families.noise import Noise
from stanslr.paper.linalg import arrowhead


class DiagonalGaussian(ContinuousFamily, Gaussian):
    name = "diagonal_gaussian"

    @property
    def n_statistics(self) -> int:
        return 2

    def statistics(self, u: Floats) -> Floats:
        return np.concatenate([u, -0.5 * u**2], -1)

    def jacobian(self, u: Floats) -> Floats:
        return np.stack([np.ones_like(u), -u], -2)

    def log_normalizer(self, natural: Floats) -> Floats:
        linear, precision = natural[..., 0], natural[..., 1]
        return np.asarray(0.5 * (linear**2 / precision + np.log(2 * np.pi / precision)))

    def is_proper(self, natural: Floats) -> Bools:
        return natural[..., 1] > 0

    def draw(self, natural: Floats, noise: Noise) -> Floats:
        mean = self.centre(natural)
        return np.asarray(mean + noise.normal(mean.shape) / np.sqrt(natural[..., 1:]))

    def centre(self, natural: Floats) -> Floats:
        return natural[..., :1] / natural[..., 1:]

    def weakly_informative(self) -> Floats:
        return np.array([0.0, 1.0])

    def mean(self, natural: Floats) -> Floats:
        mean = self.centre(natural)
        return np.concatenate([mean, -0.5 * (mean**2 + 1 / natural[..., 1:])], -1)

    def covariance(self, natural: Floats) -> Floats:
        mean, variance = self.centre(natural)[..., 0], 1 / natural[..., 1]
        return symmetric_2x2(variance, -mean * variance, variance * (mean**2 + variance / 2))

    def from_curvature(self, u: Floats, gradient: Floats, entries: Floats) -> Floats:
        precision = arrowhead.diagonal(self.layout, entries)[..., None]
        return np.concatenate([gradient + precision * u, precision], -1)

    def precision_entries(self, natural: Floats) -> Floats:
        return self.diagonal_entries(natural[..., 1])

    def variance(self, natural: Floats) -> Floats:
        return 1 / natural[..., 1:]
