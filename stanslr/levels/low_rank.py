"""The few directions that tie levels together, such as a shift of all abilities and difficulties.

It correlates the levels' noise and leaves each coordinate's variance near 1, so the levels keep
the marginals that they fitted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.covariance import covariance_root
from stanslr.levels.support import Support, moments, squared_correlation

_MOST_DIRECTIONS = 48
_POINTS_A_DIRECTION = 3
_NEGLIGIBLE_STRETCH = 0.03


@dataclass(frozen=True)
class LowRank:
    """w = diagonal·(z + U (stretch - 1) U'z + U shift), for orthonormal U."""

    diagonal: Floats  # (coordinates, 1)
    directions: Floats  # (coordinates, rank)
    stretch: Floats  # (rank, 1)
    shift: Floats  # (rank, 1)

    @classmethod
    def identity(cls, dim: int) -> Self:
        return cls(np.ones((dim, 1)), np.empty((dim, 0)), np.empty((0, 1)), np.empty((0, 1)))

    @cached_property
    def log_det(self) -> float:
        return float(
            sum(np.log(part[:, 0], dtype=float).sum() for part in (self.diagonal, self.stretch))
        )

    @property
    def unit_diagonal(self) -> Floats:
        """The diagonal that would give each coordinate a variance of exactly 1."""
        return np.asarray((1 + np.square(self.directions) @ (self.stretch**2 - 1)) ** -0.5)

    def with_unit_variance(self, count: int) -> "LowRank":
        """In the first coordinates: the globals, whose noisy gradients would make them too narrow.

        To rescale the rest would turn the axis of a tight constraint on their sum.
        """
        return replace(
            self, diagonal=np.vstack([self.unit_diagonal[:count], self.diagonal[count:]])
        )

    def push(self, z: Floats) -> Floats:
        w = self.directions @ ((self.stretch - 1) * (self.directions.T @ z) + self.shift)
        w += z
        w *= self.diagonal
        return np.asarray(w)

    def invert(self, w: Floats) -> Floats:
        u = w / self.diagonal
        along = self.directions.T @ u
        return np.asarray(u + self.directions @ ((along - self.shift) / self.stretch - along))

    def pull_back(self, gradient: Floats) -> Floats:
        gradient = gradient * self.diagonal
        gradient += self.directions @ ((self.stretch - 1) * (self.directions.T @ gradient))
        return gradient

    def refitted(
        self,
        w: Floats,
        gradient: Floats,
        suspects: Floats,
        support: Support,
        rng: np.random.Generator,
    ) -> "LowRank":
        """The columns come chain by chain, so that their two halves are independent.

        One half proposes directions and the other tests them, or directions chosen for their misfit
        would seem to have some when they have none. Those that pass are then measured on all the
        points, with the `suspects`.
        """
        ones, half = np.ones((len(w), 1)), w.shape[1] // 2
        effective = support.effective
        if len(w) <= min(effective / 2, 2 * _MOST_DIRECTIONS):
            return _within(np.eye(len(w)), ones, w, gradient, support)
        rank = min(len(w), _MOST_DIRECTIONS, max(int(effective / 2 / _POINTS_A_DIRECTION), 1))
        residual = w[:, :half] + gradient[:, :half]
        residual -= residual.mean(axis=1, keepdims=True)
        suspects = suspects[:, np.isfinite(suspects).all(axis=0)]
        proposed = _basis(suspects, _leading(residual, self.directions, rank, rng))
        halved = support._replace(effective=effective / 2)
        passed = _within(proposed, ones, w[:, half:], gradient[:, half:], halved)
        diagonal = passed.unit_diagonal
        basis = _basis(diagonal * suspects, diagonal * passed.directions)
        return _within(basis, diagonal, w, gradient, support)


def _basis(*directions: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.concatenate(directions, axis=1))[0])


def _within(
    basis: Floats, diagonal: Floats, w: Floats, gradient: Floats, support: Support
) -> LowRank:
    """The axes in this subspace along which the noise is clearly not of unit variance."""
    if not basis.shape[1]:
        return LowRank.identity(len(w))
    along, slopes = (basis / diagonal).T @ w, (basis * diagonal).T @ gradient
    mean, mean_slope = along.mean(axis=1, keepdims=True), slopes.mean(axis=1, keepdims=True)
    axes = np.linalg.svd(covariance_root(along - mean, slopes - mean_slope, support))[0]
    along, slopes = axes.T @ (along - mean), axes.T @ (slopes - mean_slope)
    seen = moments(along, slopes)
    weight, variance = support.weight(*seen), support.variance(*seen)
    # Marchenko and Pastur's edge: how far noise alone would stretch the extreme axes.
    edge = np.sqrt((1 - squared_correlation(*seen)) * len(axes) / support.effective)
    kept = (np.abs(np.log(variance) / 2) > np.maximum(edge, _NEGLIGIBLE_STRETCH))[:, 0]
    shift = axes.T @ mean + weight * variance * (axes.T @ mean_slope)
    return LowRank(diagonal, basis @ axes[:, kept], np.sqrt(variance[kept]), shift[kept])


def _leading(residual: Floats, known: Floats, rank: int, rng: np.random.Generator) -> Floats:
    """The residual's leading principal directions, by subspace iteration from those known."""
    fresh = rng.standard_normal((len(residual), max(rank + 8 - known.shape[1], 8)))
    basis = np.concatenate([known, fresh], axis=1)
    for _ in range(2):
        scores = np.linalg.qr(residual.T @ basis)[0]
        basis = residual @ scores
    values, vectors = np.linalg.eigh(basis.T @ basis)
    kept = np.flatnonzero(values > 1e-10 * values[-1])[-rank:]
    return np.asarray(basis @ (vectors[:, kept] / np.sqrt(values[kept])))
