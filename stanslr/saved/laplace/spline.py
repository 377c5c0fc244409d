"""A standard normal bent by a monotone map whose log slope is piecewise linear.

Coefficients come first in each array: the median, then the log slope's level, tilt, bow and
so on over the knots. They move the location, scale, skew and tails, and all zero is N(0, 1).
"""

from itertools import pairwise

import numpy as np

from stanslr._arrays import Floats, chunks

_STEEPEST = 25.0
CACHED_NUMBERS = 20_000  # elementwise work is several times faster within the CPU's cache


class Spline:
    """w = median + ∫₀ᶻ exp(ℓ), with ℓ linear between knots and constant beyond them."""

    def __init__(self, intervals_a_side: int, width: float) -> None:
        self._half, self._width = intervals_a_side, width
        self.knots = width * np.arange(-intervals_a_side, intervals_a_side + 1.0)
        self.n_coefficients = len(self.knots) + 1
        weight = np.exp(-np.square(self.knots) / 8)
        weight /= np.linalg.norm(weight)
        orthonormal, upper = np.linalg.qr(np.vander(self.knots, increasing=True) * weight[:, None])
        # Log slopes at the knots, from polynomials that are orthonormal where the mass lies.
        self._basis = orthonormal * np.sign(np.diag(upper)) / weight[:, None]

    def _log_slopes(self, coefficients: Floats) -> Floats:
        at_knots = _mix(self._basis, coefficients[1:])
        return np.clip(at_knots, -_STEEPEST, _STEEPEST, out=at_knots)

    def _side(self, at_knots: Floats, upper: Floats) -> list[Floats]:
        """Log slopes from the centre outward, on the side where `upper` is 1."""
        half = self._half
        outer = [
            at_knots[half - j] + upper * (at_knots[half + j] - at_knots[half - j])
            for j in range(1, half + 1)
        ]
        return [at_knots[half], *outer]

    def forward(self, coefficients: Floats, z: Floats) -> tuple[Floats, Floats]:
        """w and ℓ(z)."""
        if z.size <= CACHED_NUMBERS or coefficients.shape[-1] != z.shape[-1]:
            return self._forward(coefficients, z)
        columns = chunks(z.shape[-1], max(CACHED_NUMBERS * z.shape[-1] // z.size, 512))
        w, log_slope = zip(
            *(self._forward(coefficients[..., at], z[..., at]) for at in columns), strict=True
        )
        return np.concatenate(w, axis=-1), np.concatenate(log_slope, axis=-1)

    def _forward(self, coefficients: Floats, z: Floats) -> tuple[Floats, Floats]:
        levels = self._side(self._log_slopes(coefficients), (z > 0).astype(z.dtype))
        left, log_slope = np.abs(z), levels[0]
        distance = np.zeros_like(left)
        for inner, outer in pairwise(levels):
            run = np.minimum(left, self._width)
            rise = (outer - inner) * (run * (1 / self._width))
            distance += run * _mean_exp(inner, rise)
            left -= run
            log_slope = log_slope + rise
        distance += np.exp(levels[-1]) * left
        return coefficients[0] + np.copysign(distance, z), log_slope

    def inverse(self, coefficients: Floats, w: Floats) -> tuple[Floats, Floats]:
        """z and ℓ(z)."""
        offset = w - coefficients[0]
        levels = self._side(self._log_slopes(coefficients), (offset > 0).astype(w.dtype))
        left, log_slope = np.abs(offset), levels[0]
        z = np.zeros_like(left)
        for inner, outer in pairwise(levels):
            rate = _nonzero(outer - inner) / self._width
            slope = np.exp(inner)
            covered = np.minimum(left, slope * np.expm1(rate * self._width) / rate)
            rise = np.log1p(np.maximum(rate * covered / slope, -1 + 1e-15))
            z, left, log_slope = z + rise / rate, left - covered, log_slope + rise
        return np.copysign(z + left * np.exp(-levels[-1]), offset), log_slope


def _mix(matrix: Floats, rows: Floats) -> Floats:
    """The matrix applied along the first axis."""
    mixed: Floats = matrix.astype(rows.dtype) @ rows.reshape(len(rows), -1)
    return mixed.reshape(len(matrix), *rows.shape[1:])


def _nonzero(x: Floats) -> Floats:
    return x + np.copysign(x.dtype.type(1e-20), x)


def _mean_exp(start: Floats, rise: Floats) -> Floats:
    """∫₀¹ exp(start + rise·t) dt."""
    if rise.dtype == np.float32 and np.abs(rise).max(initial=0) < 2:
        # A series that is exact to single precision, and several times faster than expm1.
        square = rise * rise
        series = 1 + square * (1 / 24 + square * (1 / 1920 + square * (1 / 322560)))
        return np.asarray(np.exp(start + 0.5 * rise) * series)
    rise = _nonzero(rise)
    return np.asarray(np.exp(start) * np.expm1(rise) / rise)
