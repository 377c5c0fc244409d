"""Linear predictors, one for each coordinate of a level, and their weighted least squares.

A term is a multiplier of the coordinate's own times the first few features that all share. That
form lets one matrix product give every coordinate's normal equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations_with_replacement

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.shrinkage import shrink

_RIDGE = 1e-9  # relative; it only keeps collinear features from failing the factorization


@dataclass(frozen=True)
class Term:
    multiplier: Floats | None  # (coordinates, points); None is 1
    width: int  # of the shared features
    ridge: Floats | float = 0.0


def predict(coefficients: Sequence[Floats], terms: Sequence[Term], shared: Floats) -> Floats:
    total = coefficients[0] @ shared[: terms[0].width]
    for own, term in zip(coefficients[1:], terms[1:], strict=True):
        total += (own @ shared[: term.width]) * (1 if term.multiplier is None else term.multiplier)
    return np.asarray(total)


class LeastSquares:
    """Regressions of some responses on the terms, in coordinates where features are orthonormal."""

    def __init__(
        self, terms: Sequence[Term], shared: Floats, weights: Floats, responses: Sequence[Floats]
    ) -> None:
        self._edges = [0, *accumulate(term.width for term in terms)]
        self.n_features = self._edges[-1]
        weights = weights / weights.sum(axis=1, keepdims=True)
        columns = [*terms, *(Term(response, 1) for response in responses)]
        moments = _moments(columns, shared, weights)
        diagonal = np.einsum("bii->bi", moments)
        diagonal += _RIDGE * diagonal + 1e-100
        for term, start in zip(terms, self._edges, strict=False):
            diagonal[:, start : start + term.width] += term.ridge
        root = np.linalg.cholesky(moments)
        self._root = root[:, : self.n_features, : self.n_features]
        # (coordinates, responses, features)
        self.projections: Floats = root[:, self.n_features :, : self.n_features]
        corner = root[:, self.n_features :, self.n_features :]
        self.residual_moments: Floats = corner @ corner.mT

    def coefficients(self, projection: Floats, noise: Floats) -> list[Floats]:
        """By term, for one response's projection, shrunk as far as its `noise` warrants."""
        shrunk = np.concatenate([projection[:, :1], shrink(projection[:, 1:], noise)], axis=1)
        solved = _back_substituted(self._root, shrunk)
        return [np.ascontiguousarray(part) for part in np.split(solved, self._edges[1:-1], axis=1)]


def _back_substituted(roots: Floats, right: Floats) -> Floats:
    """Solve root'·x = right for each row. NumPy has no batched triangular solver."""
    if len(right) < right.shape[1]:
        return np.linalg.solve(roots.mT, right[:, :, None])[:, :, 0]
    for i in reversed(range(right.shape[1])):
        right[:, i] /= roots[:, i, i]
        right[:, :i] -= roots[:, i, :i] * right[:, i, None]
    return right


def _moments(terms: Sequence[Term], shared: Floats, weights: Floats) -> Floats:
    edges = [0, *accumulate(term.width for term in terms)]
    size, count = weights.shape
    if size < edges[-1]:  # few coordinates: products of features would be the larger array
        design = np.empty((size, edges[-1], count))
        for term, start in zip(terms, edges, strict=False):
            own = 1.0 if term.multiplier is None else term.multiplier[:, None]
            design[:, start : start + term.width] = own * shared[: term.width]
        design *= np.sqrt(weights)[:, None]
        return np.asarray(design @ design.mT)
    moments = np.empty((size, edges[-1], edges[-1]))
    weighted = [weights if t.multiplier is None else weights * t.multiplier for t in terms]
    widest = shared[: max(term.width for term in terms)]
    upper = np.triu_indices(len(widest))
    by_column = np.lexsort(upper)  # so that a narrower term's products come first
    products = widest[upper[0][by_column]] * widest[upper[1][by_column]]
    places = np.zeros((len(widest),) * 2, int)
    places[upper] = np.argsort(by_column)
    places = np.maximum(places, places.T)
    for i, j in combinations_with_replacement(range(len(terms)), 2):
        first, second = terms[i], terms[j]
        both = weighted[i] if second.multiplier is None else weighted[i] * second.multiplier
        needed, where = np.unique(places[: first.width, : second.width], return_inverse=True)
        leading = needed.size and needed[-1] < len(needed)
        block = (both @ (products[: len(needed)] if leading else products[needed]).T)[:, where]
        block = block.reshape(size, first.width, second.width)
        moments[:, edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block
        moments[:, edges[j] : edges[j + 1], edges[i] : edges[i + 1]] = block.mT
    return moments
