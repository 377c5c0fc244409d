"""m(θ) and L(θ) as polynomials in θ, where cross-validation shows that this loses nothing.

A draw then needs no gradient and no factorization.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from stanslr._arrays import Bools, Floats, Ints, chunks
from stanslr.linalg.arrowhead import Factor
from stanslr.linalg.layout import Layout
from stanslr.saved.laplace.newton import Gaussians

LARGEST_TOP = 8
_MOST_DIVERGENCE = 0.03
_MOST_HEIGHT_ERROR = 0.03
_CHUNK_ENTRIES = 2_000_000
_DEGREES = {1: 6, 2: 4, 3: 3, 4: 3}


def reach(dim: int) -> float:
    """The radius, in the frame's units, within which the polynomials are used."""
    return float(np.sqrt(dim)) + 2.7


def monomials(v: Floats) -> Floats:
    padded = np.concatenate([np.ones((len(v), 1)), v / reach(v.shape[1])], axis=1)
    return np.asarray(padded[:, _factors(v.shape[1])].prod(axis=-1))


@cache
def _factors(dim: int) -> Ints:
    return np.array(list(combinations_with_replacement(range(dim + 1), _DEGREES.get(dim, 2))))


@dataclass(frozen=True)
class Interpolant:
    """Coefficients by monomial. Diagonals are in logs, which keeps every factor valid."""

    mean: Floats
    band: Floats
    cross: Floats
    corner_inverse: Floats
    log_marginal: Floats

    @classmethod
    def through(cls, mean: Floats, factor: Factor, log_marginal: Floats) -> "Interpolant":
        """One term for each Gaussian given."""
        band, corner = factor.band.copy(), factor.corner_inverse.copy()
        diagonal = np.einsum("bii->bi", corner)
        band[:, :, 0], diagonal[:] = np.log(band[:, :, 0]), np.log(diagonal)
        return cls(mean, band, factor.cross, corner, log_marginal)

    @classmethod
    def constant(cls, mean: Floats, factor: Factor) -> "Interpolant":
        return cls.through(mean, factor, np.zeros(1))

    @property
    def is_constant(self) -> bool:
        return len(self.mean) == 1

    def covers(self, v: Floats) -> Bools:
        return np.asarray((np.square(v).sum(axis=1) <= reach(v.shape[1]) ** 2) | self.is_constant)

    def at(self, v: Floats) -> Gaussians:
        return self._combined(np.ones((len(v), 1)) if self.is_constant else monomials(v))

    def _combined(self, weights: Floats) -> Gaussians:
        mean, band, cross, corner, log_marginal = (
            (weights @ part.reshape(len(part), -1)).reshape(len(weights), *part.shape[1:])
            for part in self._parts
        )
        diagonal = np.einsum("bii->bi", corner)
        log_pivots = band[:, :, 0].copy()
        log_det = log_pivots.sum(axis=1) - diagonal.sum(axis=1)
        band[:, :, 0], diagonal[:] = np.exp(log_pivots, out=log_pivots), np.exp(diagonal)
        sound = np.ones(len(weights), bool)
        peak = log_marginal + log_det - 0.5 * np.log(2 * np.pi) * float(mean.shape[1])
        return Gaussians(mean, Factor(band, cross, corner, log_det, ~sound), peak, sound)

    @property
    def _parts(self) -> tuple[Floats, ...]:
        return self.mean, self.band, self.cross, self.corner_inverse, self.log_marginal


def interpolate(
    layout: Layout, v: Floats, exact: Gaussians, rng: np.random.Generator, *, heights: bool
) -> Interpolant | None:
    """Fit to `exact` at the nodes `v`; None if a node left out is predicted badly.

    `heights` asks that the log marginal be right too.
    """
    if not exact.converged.all() or exact.factor.repaired.any():
        return None
    nodes = Interpolant.through(exact.mean, exact.factor, exact.log_marginal)

    weight = np.exp(-np.square(v).sum(axis=1) / 8)
    solver = np.linalg.pinv(weight[:, None] * monomials(v)) * weight
    hat = monomials(v) @ solver
    leverage = hat.diagonal()
    from_others = (hat - np.diag(leverage)) / (1 - leverage[:, None])
    divergence, height_error = np.empty((2, len(v)))
    for rows in chunks(len(v), _CHUNK_ENTRIES // layout.n_entries):
        left_out, truth = nodes._combined(from_others[rows]), exact.take(rows)
        z = rng.standard_normal((len(truth.mean), 1, layout.size))
        drawn = (left_out.mean - truth.mean)[:, None] + left_out.factor.correlate(z)
        divergence[rows] = 0.5 * np.square(truth.factor.standardise(drawn) - z).sum(axis=(1, 2))
        height_error[rows] = np.square(left_out.log_marginal - truth.log_marginal) * heights
    mass = weight**3 / np.sum(weight**3)
    if not (mass @ divergence < _MOST_DIVERGENCE and mass @ height_error < _MOST_HEIGHT_ERROR**2):
        return None
    return Interpolant(*(np.tensordot(solver, part, 1) for part in nodes._parts))
