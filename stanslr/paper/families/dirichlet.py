"""The Dirichlet family: T = log x, η = α. The Jacobian of either simplex transform is ∏x."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.base import ContinuousFamily
from stanslr.paper.families.noise import Noise
from stanslr.paper.families.simplex import SIMPLEX_TRANSFORMS, SimplexTransform
from stanslr.paper.forms_support import Support


class Dirichlet(ContinuousFamily):
    name = "dirichlet"
    supports: ClassVar[tuple[Support, ...]] = ("simplex",)
    priors: ClassVar[tuple[str, ...]] = ("dirichlet",)

    @cached_property
    def transform(self) -> SimplexTransform:
        return SIMPLEX_TRANSFORMS[self.space.transform](self.space.width)

    @property
    def n_statistics(self) -> int:
        return self.space.width + 1

    def statistics(self, u: Floats) -> Floats:
        return self.transform.log_simplex(u)

    def jacobian(self, u: Floats) -> Floats:
        return self.transform.jacobian(u)

    def log_normalizer(self, natural: Floats) -> Floats:
        log_beta = special.gammaln(natural).sum(-1) - special.gammaln(natural.sum(-1))
        return np.asarray(log_beta - self.transform.log_jacobian_constant)

    def is_proper(self, natural: Floats) -> Bools:
        return np.asarray((natural > 0).all(-1))

    def draw(self, natural: Floats, noise: Noise) -> Floats:
        return self.transform.unconstrain(noise.log_gamma(natural))

    def centre(self, natural: Floats) -> Floats:
        return self.transform.unconstrain(np.log(natural))

    def weakly_informative(self) -> Floats:
        return np.ones(self.n_statistics)

    def mean(self, natural: Floats) -> Floats:
        total = natural.sum(-1, keepdims=True)
        return np.asarray(special.digamma(natural) - special.digamma(total))

    def covariance(self, natural: Floats) -> Floats:
        diagonal = special.zeta(2, natural)[..., None] * np.eye(self.n_statistics)
        return np.asarray(diagonal - special.zeta(2, natural.sum(-1))[..., None, None])
