"""A triangular root whose pivots are multiplied by factors of each point's own.

The points' triangles stand along the diagonal of one sparse matrix, so that one solve serves all.
"""

from functools import cached_property
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.linalg.root import Root


class Triangle:
    """The inverse of a root that has no term of low rank. `factors` has one point a column."""

    def __init__(self, root: Root) -> None:
        from scipy.sparse import block_array, csr_array, diags_array

        self.pivots, n_core = np.exp(root.log_pivots)[:, None], len(root.core)
        blocks: Any = [[csr_array(root.core), None], [root.cross.matrix, root.upper.matrix]]
        self._unit: Any = diags_array(1 / self.pivots[:, 0]) @ block_array(blocks, format="csr")
        # In this order each coordinate depends on earlier ones alone. It is its own inverse.
        self._order = np.append(np.arange(n_core), np.arange(n_core, len(self.pivots))[::-1])

    @cached_property
    def slopes(self) -> Any:
        """Minus each coordinate's regression on those that are drawn before it."""
        from scipy.sparse import tril, triu

        return (tril(self._unit, -1) + triu(self._unit, 1)).tocsr()

    def inverse_times(self, x: Floats, factors: Floats) -> Floats:
        return np.asarray(self.pivots * (self.slopes @ x + factors * x))

    def at(self, factors: Floats) -> "Repivoted":
        from scipy.sparse import csc_array

        lower, (size, count) = self._lower, factors.shape
        blocks = np.arange(count, dtype=np.int32)[:, None]
        entries = (1 / factors[self._order].T).take(lower.indices, axis=1) * lower.data
        starts = np.append(lower.indptr[:-1] + blocks * lower.nnz, np.int32(entries.size))
        parts = entries.ravel(), (lower.indices + blocks * size).ravel(), starts
        matrix = csc_array(parts, (size * count,) * 2)
        matrix.has_canonical_format = True
        return Repivoted(matrix, self.pivots * factors, self._order)

    @cached_property
    def _lower(self) -> Any:
        lower = self._unit[self._order][:, self._order].tocsc()
        lower.sort_indices()
        lower.indices, lower.indptr = lower.indices.astype(np.int32), lower.indptr.astype(np.int32)
        return lower


class Repivoted:
    """As a `Root`, for one batch of points."""

    def __init__(self, unit_lower: Any, pivots: Floats, order: Any) -> None:
        self._matrix, self.pivots, self._order = unit_lower, pivots, order

    def times(self, epsilon: Floats) -> Floats:
        return self._solve(self._matrix, epsilon / self.pivots, is_lower=True)

    def transposed_times(self, gradient: Floats) -> Floats:
        return self._solve(self._matrix.T, gradient, is_lower=False) / self.pivots

    def _solve(self, matrix: Any, right: Floats, *, is_lower: bool) -> Floats:
        from scipy.sparse.linalg import spsolve_triangular

        flat = right[self._order].T.astype(float, order="C").ravel()
        solved = spsolve_triangular(
            matrix, flat, is_lower, overwrite_A=True, overwrite_b=True, unit_diagonal=True
        )
        return np.asarray(solved.reshape(right.shape[::-1]).T[self._order])
