"""Polynomial features of the globals, with which a level follows a thin, curved ridge."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from stanslr._arrays import Floats, Ints

_MOST_AXES, _MOST_CUBED = 5, 3
_REACH = 4.0  # standard deviations, beyond which a polynomial would throw strays


@dataclass(frozen=True)
class Products:
    """Squares and pairs along the globals' widest principal axes, and cubes along the first."""

    axes: Floats  # (axes, globals), scaled to give unit variance

    @classmethod
    def along(cls, values: Floats) -> "Products":
        """`values` are standardised, one global a row."""
        variances, vectors = np.linalg.eigh(values @ values.T / values.shape[1])
        return cls((vectors / np.sqrt(variances.clip(min=1e-12))).T[::-1][:_MOST_AXES].copy())

    def rescaled(self, values: Floats) -> tuple["Products", Floats]:
        """For wider `values`, with the factor on each coefficient that keeps the polynomial."""
        widths = np.sqrt(np.square(self.axes @ values).mean(axis=1)).clip(min=1)
        factors = np.append(widths, 1)[_factors(len(self.axes))].prod(axis=0)
        return Products(self.axes / widths[:, None]), factors

    def at(self, values: Floats) -> Floats:
        first, second, third = self._pool(values)[_factors(len(self.axes))]
        return np.asarray(first * second * third)

    def pull_back(self, values: Floats, gradient: Floats) -> Floats:
        pool, table = self._pool(values), _factors(len(self.axes))
        first, second, third = pool[table]
        parts = np.concatenate([second * third, first * third, first * second])
        by_pool = _selection(len(self.axes)) @ (parts * np.tile(gradient, (3, 1)))
        return np.asarray(self.axes.T @ (by_pool * (np.abs(pool[:-1]) < _REACH)))

    def _pool(self, values: Floats) -> Floats:
        pool = np.ones((len(self.axes) + 1, values.shape[1]))
        np.minimum(np.maximum(self.axes @ values, -_REACH), _REACH, out=pool[:-1])
        return pool


@cache
def _factors(count: int) -> Ints:
    """Three rows of the pool for each product, whose last row is ones."""
    pairs = [(*pair, count) for pair in combinations_with_replacement(range(count), 2)]
    triples = combinations_with_replacement(range(min(count, _MOST_CUBED)), 3)
    return np.array([*pairs, *triples], int).reshape(-1, 3).T


@cache
def _selection(count: int) -> Floats:
    return np.asarray(np.arange(count)[:, None] == _factors(count).ravel(), float)
