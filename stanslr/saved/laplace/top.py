"""q(θ): each coordinate a spline of a normal, shaped by the coordinates before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from stanslr._arrays import Floats, Ints
from stanslr.approximation.noise import log_standard_normal
from stanslr.saved.laplace.spline import Spline

SPLINE = Spline(3, 1.1)
_CLIPPED_AT = 4.0


def soft_clip(v: Floats) -> Floats:
    """Nearly v in the bulk and bounded beyond, so that no polynomial runs away in a tail."""
    return np.asarray(
        v / np.sqrt(np.sqrt(1 + np.square(np.square(v.clip(-1e30, 1e30) / _CLIPPED_AT))))
    )


@dataclass(frozen=True)
class Terms:
    """The entries of η: each adds a product of parents to one coordinate's coefficient."""

    coordinate: Ints
    coefficient: Ints
    factors: Ints  # (entries, 3) places in [1, v, soft_clip(v)]
    prior_sd: Floats  # in the file, though drawing does not read it

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        distinct, which = np.unique(self.factors, axis=0, return_inverse=True)
        return distinct, which.ravel()

    @property
    def feature(self) -> Ints:
        """Each entry's row of `features`."""
        return self._distinct[1]

    def features(self, v: Floats) -> Floats:
        """(distinct products, points)."""
        pool = np.concatenate([np.ones((1, len(v))), v.T, soft_clip(v.T)])
        first, second, third = self._distinct[0].T
        return np.asarray(pool[first] * pool[second] * pool[third])

    def table(self, eta: Floats, dim: int) -> Floats:
        """η as (coefficient, coordinate, feature)."""
        table = np.zeros((SPLINE.n_coefficients, dim, len(self._distinct[0])))
        table[self.coefficient, self.coordinate, self.feature] = eta
        return table


@dataclass(frozen=True)
class Frame:
    """θ = centre + root·v, which makes v roughly white whatever the units."""

    centre: Floats
    root: Floats  # lower triangular

    def standardise(self, theta: Floats) -> Floats:
        return (theta - self.centre) @ self._inverse.T

    def place(self, v: Floats) -> Floats:
        return self.centre + v @ self.root.T

    @cached_property
    def _inverse(self) -> Floats:
        if not len(self.root):
            return self.root
        return np.asarray(solve_triangular(self.root, np.eye(len(self.root)), lower=True))

    @cached_property
    def log_det(self) -> float:
        return float(np.log(np.diag(self.root)).sum())


@dataclass(frozen=True)
class Top:
    """The frame's v follows an autoregressive map of white noise z."""

    frame: Frame
    terms: Terms
    eta: Floats

    @property
    def dim(self) -> int:
        return len(self.frame.centre)

    def transform(self, z: Floats) -> tuple[Floats, Floats]:
        """θ and log q(θ)."""
        table = self.terms.table(self.eta, self.dim)
        v = np.zeros_like(z)
        log_slope = np.zeros(len(z))
        for i in range(self.dim):
            v[:, i], slope = SPLINE.forward(table[:, i] @ self.terms.features(v), z[:, i])
            log_slope += slope
        return self.frame.place(v), self._log_density(z, log_slope)

    def log_density(self, theta: Floats) -> Floats:
        v = self.frame.standardise(theta)
        coefficients = self.terms.table(self.eta, self.dim) @ self.terms.features(v)
        z, log_slope = SPLINE.inverse(coefficients, v.T)
        return self._log_density(z.T, log_slope.sum(axis=0))

    def _log_density(self, z: Floats, log_slope: Floats) -> Floats:
        return log_standard_normal(z) - log_slope - self.frame.log_det
