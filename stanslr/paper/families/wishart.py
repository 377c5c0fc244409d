"""The Wishart family: T = (log|W|, -W/2), η = (ν/2, S⁻¹), with matrices packed by triangle.

u is Stan's: the Cholesky factor of the matrix by rows, with logs on the diagonal.
"""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.base import ContinuousFamily
from stanslr.paper.families.noise import Noise
from stanslr.paper.forms_support import Space


class Wishart(ContinuousFamily):
    name = "wishart"
    supports = ("covariance",)
    priors: ClassVar[tuple[str, ...]] = ("wishart", "wishart_cholesky")
    power: ClassVar[int] = 1  # W is the declared matrix to this power

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.order = math.isqrt(2 * space.width)
        self._rows, self._columns = np.tril_indices(self.order)
        self._on_diagonal = self._rows == self._columns
        self._weights = np.where(self._on_diagonal, -0.5, -1.0)
        self._half_steps = np.arange(self.order) / 2

    @property
    def n_statistics(self) -> int:
        return 1 + self.space.width

    def statistics(self, u: Floats) -> Floats:
        root = self._root(self._cholesky(u))
        log_determinant = 2 * self.power * u[..., self._on_diagonal].sum(-1, keepdims=True)
        return np.concatenate([log_determinant, self._weights * self._pack(root @ root.mT)], -1)

    def jacobian(self, u: Floats) -> Floats:
        cholesky = self._cholesky(u)
        root = self._root(cholesky)
        outer = np.eye(self.order) if self.power == 1 else root @ root.mT
        i, j, a, b = self._rows[:, None], self._columns[:, None], self._rows, self._columns
        by_entry = outer[..., i, a] * root[..., j, b] + outer[..., j, a] * root[..., i, b]
        chain = np.where(self._on_diagonal, self._pack(cholesky), 1)[..., None, :]
        first = np.broadcast_to(2.0 * self._on_diagonal, chain.shape)
        rest = self._weights[:, None] * by_entry * chain
        return np.concatenate([self.power * first, self.power * rest], -2)

    def base_measure(self, u: Floats) -> Floats:
        return np.asarray((u * self.base_gradient(u)).sum(-1) + self.order * np.log(2))

    def base_gradient(self, u: Floats) -> Floats:
        return np.broadcast_to(np.where(self._on_diagonal, -1.0 * self._rows, 0), u.shape)

    def log_normalizer(self, natural: Floats) -> Floats:
        half = natural[..., 0]
        log_gamma = special.gammaln(half[..., None] - self._half_steps).sum(-1)
        constant = self.order * (self.order - 1) / 4 * np.log(np.pi)
        return np.asarray(half * self._log_volume(natural) + log_gamma + constant)

    def is_proper(self, natural: Floats) -> Bools:
        matrix = self._matrix(natural)
        root = np.sqrt(np.maximum(np.abs(np.diagonal(matrix, 0, -2, -1)), 1e-150))
        least = np.linalg.eigvalsh(matrix / root[..., None] / root[..., None, :])[..., 0]
        return np.asarray((least > 1e-13) & (natural[..., 0] > self._half_steps[-1]))

    def draw(self, natural: Floats, noise: Noise) -> Floats:
        """Bartlett's decomposition; the inverse needs its upper-triangular form."""
        bartlett = np.tril(noise.normal((*natural.shape[:-1], self.order, self.order)), -1)
        log_gamma = noise.log_gamma(natural[..., :1] - self._half_steps[:: self.power])
        diagonal = np.sqrt(2) * np.exp(np.maximum(log_gamma / 2, -300))
        bartlett += diagonal[..., None] * np.eye(self.order)
        if self.power == -1:
            bartlett = _invert_lower(bartlett)
        return self._unconstrain(self._scale_root(natural) @ bartlett)

    def centre(self, natural: Floats) -> Floats:
        size = (2 * natural[..., :1, None]) ** (self.power / 2)
        return self._unconstrain(self._scale_root(natural) * size)

    def weakly_informative(self) -> Floats:
        return np.asarray((self.order + 1) * np.concatenate([[0.5], self._on_diagonal]))

    def mean(self, natural: Floats) -> Floats:
        half = natural[..., :1]
        first = special.digamma(half - self._half_steps).sum(-1) + self._log_volume(natural)
        rest = 2 * half * self._weights * self._pack(np.linalg.inv(self._matrix(natural)))
        return np.concatenate([first[..., None], rest], -1)

    def covariance(self, natural: Floats) -> Floats:
        half, scale = natural[..., :1], np.linalg.inv(self._matrix(natural))
        i, j, a, b = self._rows[:, None], self._columns[:, None], self._rows, self._columns
        pairs = scale[..., i, a] * scale[..., j, b] + scale[..., i, b] * scale[..., j, a]
        result = np.empty((*natural.shape, self.n_statistics))
        result[..., 0, 0] = special.zeta(2, half - self._half_steps).sum(-1)
        result[..., 0, 1:] = result[..., 1:, 0] = 2 * self._weights * self._pack(scale)
        result[..., 1:, 1:] = 2 * half[..., None] * np.outer(self._weights, self._weights) * pairs
        return result

    def _log_volume(self, natural: Floats) -> Floats:
        return np.asarray(self.order * np.log(2) - np.linalg.slogdet(self._matrix(natural))[1])

    def _scale_root(self, natural: Floats) -> Floats:
        return np.linalg.cholesky(np.linalg.matrix_power(self._matrix(natural), -self.power))

    def _root(self, cholesky: Floats) -> Floats:
        """R with RR' = W."""
        return cholesky if self.power == 1 else _invert_lower(cholesky).mT

    def _pack(self, matrix: Floats) -> Floats:
        return matrix[..., self._rows, self._columns]

    def _lower(self, packed: Floats) -> Floats:
        matrix = np.zeros((*packed.shape[:-1], self.order, self.order))
        matrix[..., self._rows, self._columns] = packed
        return matrix

    def _matrix(self, natural: Floats) -> Floats:
        lower = self._lower(natural[..., 1:])
        return lower + np.tril(lower, -1).mT

    def _cholesky(self, u: Floats) -> Floats:
        return self._lower(np.where(self._on_diagonal, np.exp(u * self._on_diagonal), u))

    def _unconstrain(self, cholesky: Floats) -> Floats:
        u = self._pack(cholesky)
        u[..., self._on_diagonal] = np.log(u[..., self._on_diagonal])
        return u


def _invert_lower(matrix: Floats) -> Floats:
    # LU never pivots on an upper triangle, so the inverse stays exactly triangular.
    return np.linalg.inv(matrix.mT).mT
