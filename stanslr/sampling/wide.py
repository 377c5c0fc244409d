"""A distribution far wider than some draws, to reach mass beside them in any direction."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stanslr._arrays import Floats

_MOST_COORDINATES = 6  # in more, its points would seldom land anywhere that matters
_WIDENED, _DEGREES = 2.5, 4


@dataclass(frozen=True)
class WideStudent:
    """A multivariate t."""

    centre: Floats
    root: Floats

    @classmethod
    def about(cls, points: Floats) -> Self | None:
        """None, where it would be of no use."""
        dim = points.shape[1]
        if dim > _MOST_COORDINATES or not (((sd := points.std(axis=0)) > 0) & (sd < 1e18)).all():
            return None
        correlation = np.atleast_2d(np.corrcoef(points.T)) + 1e-10 * np.eye(dim)
        root = _WIDENED * sd[:, None] * np.linalg.cholesky(correlation)
        return cls(np.median(points, axis=0), root)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        normal = rng.standard_normal((n, len(self.centre)))
        t = normal / np.sqrt(rng.chisquare(_DEGREES, (n, 1)) / _DEGREES)
        return np.asarray(self.centre + t @ self.root.T)

    def log_density(self, points: Floats) -> Floats:
        dim, t = len(self.centre), np.linalg.solve(self.root, (points - self.centre).T)
        half = (_DEGREES + dim) / 2
        height = math.lgamma(half) - math.lgamma(_DEGREES / 2) - dim / 2 * np.log(np.pi * _DEGREES)
        height -= np.log(self.root.diagonal()).sum()
        return np.asarray(height - half * np.log1p(np.square(t).sum(axis=0) / _DEGREES))
