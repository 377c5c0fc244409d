"""A standard normal bent by a monotone map whose log slope is piecewise linear.

Coefficients come first in each array: the median, then the log slope's level, tilt, bow and
so on over the knots. They move the location, scale, skew and tails, and all zero is N(0, 1).
"""

from functools import cached_property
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

    def bend(self, coefficients: Floats, z: Floats) -> Floats:
        """dℓ/dz."""
        levels = self._side(self._log_slopes(coefficients), (z > 0).astype(z.dtype))
        distance, rate, last = np.abs(z), np.zeros_like(z), np.zeros_like(z)
        for j in reversed(range(self._half)):
            slope = levels[j + 1] - levels[j]
            rate, last = rate + (distance < (j + 1) * self._width) * (slope - last), slope
        return np.sign(z) * rate / self._width

    def score(self, coefficients: Floats, z: Floats, log_slope: Floats) -> Floats:
        """∂ log q(w) / ∂ coefficients at fixed w: the regression's sufficient statistics."""
        upper = (z > 0).astype(z.dtype)
        levels = self._side(self._log_slopes(coefficients), upper)
        pull = (z + self.bend(coefficients, z)) * np.exp(-log_slope)
        outward = pull * np.sign(z)
        by_level = np.zeros((len(levels), *z.shape))
        left = np.abs(z)
        for j in range(self._half):
            run = np.minimum(left, self._width)
            share = run / self._width
            rise = (levels[j + 1] - levels[j]) * share
            mean = _mean_exp(levels[j], rise)
            toward_outer = (outward * run * _mean_ramp_exp(levels[j], rise, mean) - 1) * share
            by_level[j] += outward * run * mean - toward_outer
            by_level[j + 1] += toward_outer
            left = left - run
        by_level[0] -= 1
        by_level[-1] += outward * np.exp(levels[-1]) * left
        by_knot = np.concatenate(
            [by_level[:0:-1] * (1 - upper), by_level[:1], by_level[1:] * upper]
        )
        return np.concatenate([pull[None], _mix(self._basis.T, by_knot)])

    def latent_steps(self, z: Floats, residual: Floats) -> Floats:
        """Each draw's estimate of C⁻¹g - η, from ∂(log p - log q)/∂z, as a displacement of z.

        There q is N(0, 1), so C is known. The result is the mean over the next-to-last axis,
        which holds an antithetic pair.
        """
        ramps = self._ramps(z)
        ramps *= residual
        return _mix(self._inverse_fisher @ self._ramp_mix / 2, ramps[..., 0, :] + ramps[..., 1, :])

    def compose(self, coefficients: Floats, step: Floats) -> Floats:
        """The change of coefficients that displacing z by `step` amounts to."""
        at_knots = self._log_slopes(coefficients)
        moved = _mix((self._ramp_mix @ self._ramps(self.knots)).T, step)
        bent = _mix(np.linalg.inv(self._basis), np.gradient(at_knots, self._width, axis=0) * moved)
        return np.concatenate([step[:1] * np.exp(at_knots[self._half]), step[1:] + bent])

    def _ramps(self, z: Floats) -> Floats:
        """1, z and the integral from 0 of each interval's ramp."""
        ramps = np.empty((self.n_coefficients, *z.shape), z.dtype)
        ramps[0], ramps[1] = 1, z
        for j, knot in enumerate(self.knots[:-1].tolist()):
            beyond, at_zero = z - knot, min(max(-knot, 0), self._width)
            inside = beyond.clip(0, self._width)
            ramps[2 + j] = inside * (beyond - inside / 2) + at_zero * (knot + at_zero / 2)
        return ramps

    @cached_property
    def _ramp_mix(self) -> Floats:
        """From the ramps to ∂w / ∂ coefficients at N(0, 1)."""
        mix = np.zeros((self.n_coefficients,) * 2)
        mix[0, 0], mix[1:, 1] = 1, self._basis[0]
        mix[1:, 2:] = np.diff(self._basis, axis=0).T / self._width
        return mix

    @cached_property
    def fisher(self) -> Floats:
        """Var[T] at N(0, 1)."""
        z = np.linspace(-6, 6, 481)
        weight = np.exp(-z * z / 2)
        statistics = self.score(np.zeros((self.n_coefficients, 1)), z, np.zeros_like(z))
        return np.asarray((statistics * weight / weight.sum()) @ statistics.T)

    @cached_property
    def _inverse_fisher(self) -> Floats:
        return np.linalg.inv(self.fisher)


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


def _mean_ramp_exp(start: Floats, rise: Floats, mean: Floats) -> Floats:
    """∫₀¹ t·exp(start + rise·t) dt, given `_mean_exp`."""
    small = np.abs(rise) < 1e-2
    exact = (np.exp(start + rise) - mean) / np.where(small, 1, rise)
    return np.where(small, mean * (0.5 + rise / 12), exact)
