"""A triangular square root of a covariance whose precision is sparse.

The first rows, the core, are factored as a dense matrix: they are the fixed effects, and whatever
would fill in anyway, as the smaller of two crossed factors does. The rest are drawn given the core.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from stanslr._arrays import Bools, Floats, Ints

_CORE_DENSITY = 0.25  # of a column of the factor, from which dense algebra is quicker
_FEWEST_IN_CORE = 50
_UNPIVOTED: dict[str, Any] = {
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True, "Equil": False},
}


class Precision(NamedTuple):
    """sparse + left·right' + right·left'. A constraint on a sum gives such a term."""

    sparse: Any
    left: Floats  # zero in the core
    right: Floats

    def pinned_at(self, rows: Sequence[int]) -> "Precision":
        """The same matrix, with more of these diagonal entries in its sparse part.

        A field that only its sum keeps proper would otherwise leave that part singular.
        """
        from scipy.sparse import diags_array

        if not rows:
            return self
        units = 1.0 * (np.arange(len(self.left))[:, None] == rows)
        added = np.abs(self.sparse.diagonal())[:, None] * units
        left, right = np.hstack([self.left, units]), np.hstack([self.right, -added / 2])
        return Precision(self.sparse + diags_array(added.sum(axis=1)), left, right)


@dataclass(frozen=True)
class Compressed:
    """A sparse matrix by rows, in a form that can be saved."""

    entries: Floats
    columns: Ints
    row_starts: Ints
    n_columns: int

    @classmethod
    def of(cls, matrix: Any) -> Self:
        matrix = matrix.tocsr()
        return cls(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        shape = len(self.row_starts) - 1, self.n_columns
        return csr_array((self.entries, self.columns, self.row_starts), shape)


@dataclass(frozen=True)
class Root:
    """x = F·ε, as x₁ = core⁻¹·ε₁ and x₂ = upper⁻¹·R·(ε₂ - R·cross·x₁).

    R stretches along a few orthonormal axes, which puts in the precision's term of low rank.
    """

    core: Floats  # lower triangular
    upper: Compressed
    cross: Compressed
    axes: Floats
    stretch: Floats  # (axes, 1)

    @classmethod
    def of(cls, precision: Precision, n_core: int) -> Self:
        """Raises `LinAlgError` unless it is positive definite."""
        matrix = precision.sparse.tocsr()
        upper, cross = _eliminated(matrix[n_core:, n_core:], matrix[n_core:, :n_core])
        axes, stretch = _stretching(upper, precision.left[n_core:], precision.right[n_core:])
        along = cross.T @ axes
        schur = matrix[:n_core, :n_core].toarray() - _gram(cross)
        schur -= along * (stretch.T**2 - 1) @ along.T
        if not np.isfinite(schur.sum()):
            raise np.linalg.LinAlgError("the precision is not finite")
        core = cholesky(schur[::-1, ::-1], check_finite=False)[::-1, ::-1].copy()
        return cls(core, Compressed.of(upper), Compressed.of(cross), axes, stretch)

    @cached_property
    def log_pivots(self) -> Floats:
        """Minus the log of each coordinate's sd, given those that are drawn before it."""
        return np.log(np.append(self.core.diagonal(), self.upper.matrix.diagonal()))

    @property
    def n_entries(self) -> int:
        return self.core.size // 2 + len(self.cross.entries) + len(self.upper.entries)

    @property
    def largest_field(self) -> int:
        """The most coordinates that are tied together, given the core."""
        from scipy.sparse.csgraph import connected_components

        return int(np.bincount(connected_components(self.upper.matrix, directed=False)[1]).max())

    @property
    def is_last(self) -> Bools:
        """Whether each coordinate has no other drawn given it."""
        return np.pad(np.bincount(self.upper.columns) == 1, (len(self.core), 0))

    @property
    def log_det(self) -> float:
        return float(np.log(self.stretch).sum() - self.log_pivots.sum())

    def times(self, epsilon: Floats) -> Floats:
        first = self._solve_core(epsilon[: len(self.core)], "N")
        rest = epsilon[len(self.core) :] - self._stretched(self.cross.matrix @ first)
        return np.concatenate([first, self._triangle.solve(self._stretched(rest))])

    def transposed_times(self, gradient: Floats) -> Floats:
        rest = self._stretched(self._triangle.solve(gradient[len(self.core) :], "T"))
        first = gradient[: len(self.core)] - self._cross_transposed @ self._stretched(rest)
        return np.concatenate([self._solve_core(first, "T"), rest])

    def inverse_times(self, x: Floats) -> Floats:
        first, rest = x[: len(self.core)], self.upper.matrix @ x[len(self.core) :]
        rest = self._stretched(rest, -1) + self._stretched(self.cross.matrix @ first)
        return np.concatenate([self.core @ first, rest])

    def _solve_core(self, x: Floats, trans: Any) -> Floats:
        return np.asarray(solve_triangular(self.core, x, trans, lower=True, check_finite=False))

    def _stretched(self, x: Floats, power: int = 1) -> Floats:
        if not len(self.stretch):
            return x
        return np.asarray(x + self.axes @ ((self.stretch**power - 1) * (self.axes.T @ x)))

    @cached_property
    def _cross_transposed(self) -> Any:
        return self.cross.matrix.T

    @cached_property
    def _triangle(self) -> "_Triangle":
        return _Triangle(self.upper.matrix)


class _Triangle:
    """Solves with an upper triangle. Groups of single effects make it diagonal."""

    def __init__(self, upper: Any) -> None:
        from scipy.sparse.linalg import splu

        self._diagonal, is_diagonal = upper.diagonal()[:, None], upper.nnz == upper.shape[0]
        self._solver: Any = None if is_diagonal else splu(upper.T.tocsc(), "NATURAL", **_UNPIVOTED)

    def solve(self, x: Floats, trans: str = "N") -> Floats:
        if self._solver is None:
            return np.asarray(x / self._diagonal)
        return np.asarray(self._solver.solve(x, "N" if trans == "T" else "T"))


def drawing_order(pattern: Any, *, may_have_core: bool) -> tuple[Ints, int]:
    """An order that leaves the factor sparse, by minimum degree, and the size of its core."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    dominant = diags_array(1.0 + np.diff(pattern.indptr)) + pattern
    factor = splu(dominant.tocsc(), "MMD_AT_PLUS_A", **_UNPIVOTED)
    order, size = np.argsort(factor.perm_c), pattern.shape[0]
    is_full = np.diff(factor.L.indptr) > _CORE_DENSITY * np.arange(size, 0, -1)
    count = min(int(np.append(is_full[::-1], False).argmin()), size - 1)
    count *= may_have_core and count >= _FEWEST_IN_CORE
    return np.append(order[size - count :][::-1], order[: size - count]), count


def _eliminated(block: Any, border: Any) -> tuple[Any, Any]:
    """U with U'U = block, and U'⁻¹·border. Identity rows below them keep the core from filling."""
    from scipy.sparse import block_array, diags_array, eye_array
    from scipy.sparse.linalg import splu

    size = block.shape[0]
    if block.nnz > size:
        whole = block_array([[block, border], [None, eye_array(border.shape[1])]], format="csc")
        try:
            factor = splu(whole, "NATURAL", **_UNPIVOTED)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("the precision is singular") from error
        if (factor.perm_r != np.arange(whole.shape[0])).any():
            raise np.linalg.LinAlgError("the precision has a pivot of zero")
        rows = factor.U.tocsr()[:size]
        block, border = rows[:, :size], rows[:, size:]
    if not ((pivots := block.diagonal()) > 0).all():
        raise np.linalg.LinAlgError("the precision is not positive definite")
    scaling = diags_array(pivots**-0.5)
    return scaling @ block, scaling @ border


def _gram(cross: Any) -> Floats:
    if cross.nnz > _CORE_DENSITY * np.prod(cross.shape):
        dense = cross.toarray()
        return np.asarray(dense.T @ dense)
    return np.asarray((cross.T @ cross).toarray())


def _stretching(upper: Any, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Where the sparse part is white, the axes of the low-rank term and the sd along each."""
    if not left.shape[1]:
        return left, np.empty((0, 1))
    basis, parts = np.linalg.qr(_Triangle(upper).solve(np.hstack([left, right]), "T"))
    half = parts[:, : left.shape[1]] @ parts[:, left.shape[1] :].T
    values, vectors = np.linalg.eigh(half + half.T)
    if not (values > -1).all():
        raise np.linalg.LinAlgError("the precision is not positive definite")
    return basis @ vectors, (1 + values[:, None]) ** -0.5
