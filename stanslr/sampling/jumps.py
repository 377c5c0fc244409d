"""Jumps from a distribution far wider than some draws, to reach mass beside them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.sampling.noise_space import NoiseSpace, Position, Routine

_MOST_COORDINATES = 6  # in more, its points would seldom land anywhere that matters
_WIDENED, _DEGREES = 2.5, 4
_CANDIDATES = 8  # in one jump
_ROUND_TRIP = 1e-3  # in log p, which rounding in the map may change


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


class Jumps:
    """A chain chooses by weight among its own point and fresh ones, which is exact.

    The candidates do not depend on the chains, so those of `count` jumps are weighed at once.
    """

    def __init__(
        self, space: NoiseSpace, wide: WideStudent, count: int, rng: np.random.Generator
    ) -> None:
        points = wide.draw(_CANDIDATES * count, rng)
        log_p = space.target.log_density(points)
        keys = log_p - wide.log_density(points) + rng.gumbel(size=len(points))
        best = keys.reshape(count, -1).argmax(axis=1) + _CANDIDATES * np.arange(count)
        bars = keys[best] - rng.gumbel(size=count)
        self._wide = wide
        self._offers = zip(space.noise_of(points[best]), log_p[best], bars, strict=True)

    def jump(self, start: Position) -> Routine[Position]:
        noise, log_p, bar = next(self._offers)
        if start.log_p - self._wide.log_density(start.point[None])[0] >= bar:
            return start
        end = yield noise
        is_sound = end.log_density > -math.inf and abs(end.log_p - log_p) < _ROUND_TRIP
        return end if is_sound else start
