"""Linear dependence within a level: x = M⁻¹y, for M with a unit diagonal and determinant 1.

M is the triangular factor of the level's precision, so the innovations y are uncorrelated.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from stanslr._arrays import Floats, Ints
from stanslr.levels.covariance import covariance_root

_FIRST_DAMPING = 1e-8  # of the diagonal, raised tenfold until the precision is positive definite


@dataclass(frozen=True)
class DenseCoupling:
    inverse: Floats  # M⁻¹, lower triangular

    def couple(self, y: Floats) -> Floats:
        return self.inverse @ y

    def decouple(self, x: Floats) -> Floats:
        return np.asarray(
            solve_triangular(self.inverse, x, lower=True, unit_diagonal=True, check_finite=False)
        )

    def pull_back(self, gradient: Floats) -> Floats:
        return self.inverse.T @ gradient

    def refitted(self, x: Floats, gradient: Floats, features: Floats) -> "DenseCoupling":
        """From the covariance that is left once the features are regressed out."""
        basis = np.linalg.qr(features.T)[0]
        y, slope = (v - v @ basis @ basis.T for v in (self.decouple(x), self.pull_back(gradient)))
        scale = (
            (np.square(y).sum(axis=1) + 1e-300) / (np.square(slope).sum(axis=1) + 1e-300)
        ) ** 0.25
        root = covariance_root(y / scale[:, None], slope * scale[:, None])
        lower = np.asarray(np.linalg.qr(root.T, mode="r")).T * scale[:, None]
        return DenseCoupling(self.inverse @ (lower / lower.diagonal()))


@dataclass(frozen=True)
class SparseCoupling:
    """M in compressed columns, upper triangular once rows and columns are put in `order`."""

    order: Ints
    entries: Floats
    rows: Ints
    column_starts: Ints

    @classmethod
    def of_precision(cls, precision: Any) -> Self:
        """By SuperLU, with a minimum-degree order and no pivoting."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        diagonal = np.abs(precision.diagonal())
        damping = _FIRST_DAMPING * diags_array(
            np.maximum(diagonal, 1e-6 * diagonal.mean() + 1e-100)
        )
        while True:
            factor = splu(
                (precision + damping).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
            if (factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all():
                upper = factor.L.T.tocsc()
                return cls(np.argsort(factor.perm_c), upper.data, upper.indices, upper.indptr)
            damping *= 10

    @cached_property
    def _upper(self) -> Any:
        from scipy.sparse import csc_array

        return csc_array((self.entries, self.rows, self.column_starts), (len(self.order),) * 2)

    @cached_property
    def _solver(self) -> Any:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True, "Equil": False}
        return splu(self._upper, permc_spec="NATURAL", diag_pivot_thresh=0, options=options)

    def _unordered(self, ordered: Floats) -> Floats:
        result = np.empty(ordered.shape)
        result[self.order] = ordered
        return result

    def couple(self, y: Floats) -> Floats:
        return self._unordered(self._solver.solve(y[self.order]))

    def decouple(self, x: Floats) -> Floats:
        return self._unordered(self._upper @ x[self.order])

    def pull_back(self, gradient: Floats) -> Floats:
        return self._unordered(self._solver.solve(gradient[self.order], trans="T"))
