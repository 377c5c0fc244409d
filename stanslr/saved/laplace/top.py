"""q(θ): each coordinate a spline of a normal, shaped by the coordinates before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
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
    prior_sd: Floats  # the shrinkage that keeps interactions stable

    @classmethod
    def of(cls, dim: int) -> "Terms":
        """Skew and scale interactions; curvature up to six coordinates, and pairs up to three."""
        richness = (dim <= 6) + (dim <= 3)
        rows: list[tuple[int, int, tuple[int, ...], float]] = []
        for i in range(dim):
            parents = [1 + dim + j for j in range(i)]
            squares = [(j, j) for j in parents]
            pairs = [(j, k) for j in parents for k in parents if k < j]
            plain = (1.0, 0.7, 0.4, 0.2, 0.1, 0.07, 0.05, 0.05)[: 8 if richness else 4]
            rows += [(i, k, (), sd) for k, sd in enumerate(plain)]
            rows += [(i, 0, (1 + j,), 0.3) for j in range(i)]
            rows += [(i, 1, (j,), 0.15) for j in parents[: None if richness else 3]]
            if richness >= 1:
                rows += [(i, 0, square, 0.1) for square in squares]
            if richness >= 2:
                rows += [(i, 0, pair, 0.1) for pair in pairs]
                rows += [(i, 1, square, 0.05) for square in squares]
                rows += [(i, 2, (j,), 0.07) for j in parents]
        return cls(
            np.array([row[0] for row in rows], int),
            np.array([row[1] for row in rows], int),
            np.array([(*row[2], 0, 0, 0)[:3] for row in rows], int).reshape(-1, 3),
            np.array([row[3] for row in rows]),
        )

    def __len__(self) -> int:
        return len(self.coordinate)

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

    @classmethod
    def empty(cls) -> "Top":
        return cls(Frame(np.empty(0), np.empty((0, 0))), Terms.of(0), np.empty(0))

    @property
    def dim(self) -> int:
        return len(self.frame.centre)

    @property
    def is_curved(self) -> bool:
        """Whether a centre depends markedly on the square of another coordinate."""
        bending = (self.terms.coefficient == 0) & (self.terms.factors[:, 1] > 0)
        return bool(np.abs(self.eta[bending]).max(initial=0) > 0.2)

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
        return self._invert(self.frame.standardise(theta))[0]

    def statistics(self, theta: Floats, kind: DTypeLike = float) -> tuple[Floats, Floats]:
        """log q(θ), and T(θ) = ∂ log q / ∂η with one point a column."""
        log_q, features, coefficients, z, log_slope = self._invert(self.frame.standardise(theta))
        scores = SPLINE.score(coefficients, z, log_slope).astype(kind, copy=False)
        statistics = scores[self.terms.coefficient, self.terms.coordinate]
        statistics *= features.astype(kind, copy=False)[self.terms.feature]
        return log_q, statistics

    def _invert(self, v: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        features = self.terms.features(v)
        coefficients = self.terms.table(self.eta, self.dim) @ features
        z, log_slope = SPLINE.inverse(coefficients, v.T)
        return self._log_density(z.T, log_slope.sum(axis=0)), features, coefficients, z, log_slope

    def _log_density(self, z: Floats, log_slope: Floats) -> Floats:
        return log_standard_normal(z) - log_slope - self.frame.log_det
