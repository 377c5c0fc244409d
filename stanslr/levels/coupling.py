"""Linear dependence within a level: x = M⁻¹y.

M is the triangular factor of the level's precision, with a unit diagonal, so the innovations
y are uncorrelated.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import solve_triangular

from stanslr._arrays import Floats, Ints
from stanslr.levels.covariance import covariance_root
from stanslr.levels.support import Support


@dataclass(frozen=True)
class DenseCoupling:
    inverse: Floats  # M⁻¹, lower triangular
    log_det: ClassVar[float] = 0.0

    def couple(self, y: Floats) -> Floats:
        return self.inverse @ y

    def decouple(self, x: Floats) -> Floats:
        return np.asarray(
            solve_triangular(self.inverse, x, lower=True, unit_diagonal=True, check_finite=False)
        )

    def pull_back(self, gradient: Floats) -> Floats:
        return self.inverse.T @ gradient

    def refitted(
        self, x: Floats, gradient: Floats, features: Floats, support: Support
    ) -> "DenseCoupling":
        """From the covariance that is left once the features are regressed out."""
        basis = np.linalg.qr(features.T)[0]
        y, slope = (v - v @ basis @ basis.T for v in (self.decouple(x), self.pull_back(gradient)))
        scale = (
            (np.square(y).sum(axis=1) + 1e-300) / (np.square(slope).sum(axis=1) + 1e-300)
        ) ** 0.25
        root = covariance_root(y / scale[:, None], slope * scale[:, None], support)
        lower = np.asarray(np.linalg.qr(root.T, mode="r")).T * scale[:, None]
        return DenseCoupling(self.inverse @ (lower / lower.diagonal()))


@dataclass(frozen=True)
class SparseCoupling:
    """M in compressed columns, upper triangular once rows and columns are put in `order`.

    A constraint on the field's sum adds a dense term of rank two to its precision. So x is then
    moved by `moves`·`sums`'·x, as in conditioning by kriging (Rue and Held, 2005).

    Saved fits hold these. A new fit computes its fields.
    """

    order: Ints
    entries: Floats
    rows: Ints
    column_starts: Ints
    sums: Floats  # (coordinates, 2)
    moves: Floats

    @cached_property
    def _stretch(self) -> Floats:
        return np.asarray(1 + np.einsum("ij,ij->j", self.sums, self.moves))

    @property
    def log_det(self) -> float:
        return float(np.log(self._stretch).sum())

    @cached_property
    def _upper(self) -> Any:
        from scipy.sparse import csc_array

        return csc_array((self.entries, self.rows, self.column_starts), (len(self.order),) * 2)

    @cached_property
    def _solver(self) -> Any:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True, "Equil": False}
        return splu(self._upper, permc_spec="NATURAL", diag_pivot_thresh=0, options=options)

    @cached_property
    def _places(self) -> Ints:
        return np.argsort(self.order)

    def _unordered(self, ordered: Floats) -> Floats:
        return np.ascontiguousarray(ordered).take(self._places, axis=0)

    def couple(self, y: Floats) -> Floats:
        x = self._unordered(self._solver.solve(y.take(self.order, axis=0)))
        x += self.moves @ (self.sums.T @ x)
        return x

    def decouple(self, x: Floats) -> Floats:
        x = x - (self.moves / self._stretch) @ (self.sums.T @ x)
        return self._unordered(self._upper @ x.take(self.order, axis=0))

    def pull_back(self, gradient: Floats) -> Floats:
        gradient = gradient + self.sums @ (self.moves.T @ gradient)
        return self._unordered(self._solver.solve(gradient.take(self.order, axis=0), trans="T"))
