"""The few directions that tie levels together, such as a shift of all abilities and difficulties.

It correlates the levels' noise and leaves the variance of each coordinate at 1, so the levels keep
the marginals that they fitted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.covariance import blended_variance, covariance_root
from stanslr.levels.shape import gradient_weight

_MOST_DIRECTIONS = 48
_POINTS_A_DIRECTION = 3
_NEGLIGIBLE_STRETCH = 0.03


@dataclass(frozen=True)
class LowRank:
    """w = diagonal·(z + U (stretch - 1) U'z + U shift), for orthonormal U."""

    directions: Floats  # (coordinates, rank)
    stretch: Floats  # (rank, 1)
    shift: Floats  # (rank, 1)

    @classmethod
    def identity(cls, dim: int) -> Self:
        return cls(np.empty((dim, 0)), np.empty((0, 1)), np.empty((0, 1)))

    @cached_property
    def diagonal(self) -> Floats:
        return np.asarray((1 + np.square(self.directions) @ (self.stretch**2 - 1)) ** -0.5)

    @cached_property
    def log_det(self) -> float:
        return float(np.log(self.diagonal).sum() + np.log(self.stretch).sum())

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
        effective: float,
        rng: np.random.Generator,
    ) -> "LowRank":
        """The columns come chain by chain, so that their two halves are independent.

        One half chooses the directions and the other measures them. Directions chosen for their
        misfit would otherwise seem to have some when they have none. `suspects` are measured too.
        """
        mean, mean_slope = w.mean(axis=1, keepdims=True), gradient.mean(axis=1, keepdims=True)
        u, slope = w - mean, gradient - mean_slope
        directions = np.eye(len(u)) if len(u) <= min(effective / 2, 2 * _MOST_DIRECTIONS) else None
        if directions is None:
            half, effective = u.shape[1] // 2, effective / 2
            rank = min(len(u), _MOST_DIRECTIONS, int(effective / _POINTS_A_DIRECTION))
            leading = _leading(u[:, :half] + slope[:, :half], self.directions, rank, rng)
            suspects = suspects[:, np.isfinite(suspects).all(axis=0)]
            directions = np.linalg.qr(np.concatenate([suspects, leading], axis=1))[0]
            u, slope = u[:, half:], slope[:, half:]
        along, slopes = directions.T @ u, directions.T @ slope
        axes = np.linalg.svd(covariance_root(along, slopes))[0]
        along, slopes = axes.T @ along, axes.T @ slopes
        weight = gradient_weight(along, slopes)[:, 0]
        cross = -(along * slopes).mean(axis=1)
        variance = blended_variance(np.square(along).mean(axis=1), cross, weight)
        log_stretch = 0.5 * np.log(variance)
        # Marchenko and Pastur's edge: how far noise alone would stretch the extreme axes.
        edge = np.sqrt((1 - weight) * len(axes) / effective)
        kept = np.abs(log_stretch) > np.maximum(edge, _NEGLIGIBLE_STRETCH)
        directions = directions @ axes[:, kept]
        lever = (weight * variance)[kept, None]
        shift = directions.T @ mean + lever * (directions.T @ mean_slope)
        return LowRank(directions, np.exp(log_stretch[kept, None]), shift)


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
