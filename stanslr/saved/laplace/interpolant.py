"""m(θ) and L(θ) as polynomials in θ.

A draw then needs no gradient and no factorization.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.paper.linalg.arrowhead import Factor
from stanslr.saved.laplace.newton import Gaussians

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
