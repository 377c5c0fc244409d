"""Each coordinate's skew and tails: a monotone spline of its noise.

The log slope is linear between knots and constant beyond them, so the inverse has a closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.levels.shrinkage import shrink
from stanslr.levels.support import Support, moments

KNOTS = np.arange(-3.0, 4.0)  # one apart; part of the saved format
_MIDDLE = len(KNOTS) // 2
_STARTS = np.append(KNOTS[0], KNOTS)  # the knot from which each piece is measured
_LARGEST_STEP = 0.7  # of a log slope, since the step is right only to first order
_STEEPEST = 6.0
_LENGTHENING = 0.3  # of a log slope, for each sd
_DAMPING_POINTS = 3
_FLAT = 1e-9  # stands in for a rate of zero, which would divide


@dataclass(frozen=True)
class Shape:
    """ε = median + ∫₀ʷ exp(log slope)."""

    median: Floats  # (coordinates, 1)
    log_slopes: Floats  # (coordinates, knots)

    @classmethod
    def normal(cls, size: int) -> Self:
        return cls(np.zeros((size, 1)), np.zeros((size, len(KNOTS))))

    def take(self, rows: slice) -> "Shape":
        return Shape(self.median[rows], self.log_slopes[rows])

    def with_longer_tail(self, row: int, side: int) -> "Shape":
        """A little longer, with all as it was up to 1.5 sd or so."""
        log_slopes = self.log_slopes.copy()
        log_slopes[row] += _LENGTHENING * np.maximum(side * KNOTS - 1.5, 0)
        return Shape(self.median, log_slopes)

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats, Floats]:
        """ε and the log slope at the start of each piece, and the log slope's rate within it."""
        rates = np.diff(self.log_slopes, axis=1)
        rates = np.where(np.abs(rates) < _FLAT, _FLAT, rates)
        rises = np.exp(self.log_slopes[:, :-1]) * np.expm1(rates) / rates
        values = np.concatenate([np.zeros_like(self.median), rises.cumsum(axis=1)], axis=1)
        values += self.median - values[:, _MIDDLE, None]
        flat = np.full_like(self.median, _FLAT)
        return (
            np.concatenate([values[:, :1], values], axis=1),
            np.concatenate([self.log_slopes[:, :1], self.log_slopes], axis=1),
            np.concatenate([flat, rates, flat], axis=1),
        )

    @cached_property
    def _row_starts(self) -> Ints:
        return len(_STARTS) * np.arange(len(self.median))[:, None]

    def _places_of_zero(self, count: int) -> Ints:
        """By row, the piece that starts at 0, repeated since broadcasting is slow."""
        if (known := vars(self).get("_zero")) is None or known.shape[1] != count:
            known = vars(self)["_zero"] = (self._row_starts + _MIDDLE + 1).repeat(count, axis=1)
        return np.asarray(known)

    def forward(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """ε, its log slope, and the derivative of that."""
        start = np.floor(w)
        np.minimum(np.maximum(start, -_MIDDLE - 1, out=start), _MIDDLE, out=start)
        piece = start.astype(np.intp)
        piece += self._places_of_zero(w.shape[1])
        rise = w - np.maximum(start, -_MIDDLE, out=start)
        value, log_slope, rate = (table.take(piece, mode="clip") for table in self._pieces)
        rise *= rate
        value += np.exp(log_slope) * np.expm1(rise) / rate
        log_slope += rise
        return value, log_slope, rate

    def inverse(self, epsilon: Floats) -> tuple[Floats, Floats, Floats]:
        """w, with the log slope and its derivative there."""
        piece = np.zeros(epsilon.shape, np.int8)
        for boundary in self._pieces[0].T[1:]:
            piece += epsilon > boundary[:, None]
        place = piece + self._row_starts
        value, log_slope, rate = (table.take(place) for table in self._pieces)
        rise = np.log1p(np.maximum(rate * (epsilon - value) * np.exp(-log_slope), _FLAT - 1))
        return _STARTS.take(piece) + rise / rate, log_slope + rise, rate

    def refitted(
        self, epsilon: Floats, gradient: Floats, support: Support, sizes: Sequence[int]
    ) -> "Shape":
        """One scoring step of maximum likelihood, with the gradient as a control variate.

        Runs of coordinates of these `sizes` are shrunk together.
        """
        w, log_slope, rate = self.inverse(epsilon)
        pulled = gradient * np.exp(log_slope) + rate
        trust = support.weight(*moments(w, pulled))
        residual = w + trust * pulled
        scores = _mean_scores(w.astype(np.float32), residual.astype(np.float32), 1 - trust)
        root, basis = _information()
        # One point in a tail can hold more information than is expected there, and would overshoot.
        information = root @ root.T + _DAMPING_POINTS / w.shape[1] * basis.T @ basis
        step = scores @ basis @ np.linalg.solve(information, basis.T)
        moved = self.after(step)
        white = np.linalg.solve(basis, moved.T).T @ root
        noise = np.minimum(np.square(residual).mean(axis=1), 1) / support.effective
        # The median and the mean log slope stay as they are, and only the bends are shrunk.
        edges = pairwise([0, *accumulate(sizes)])
        shrunk = np.concatenate([shrink(white[a:b, 2:], noise[a:b]) for a, b in edges])
        bends = np.linalg.solve(root[2:, 2:].T, shrunk.T).T
        plain = np.linalg.solve(root[:2, :2].T, (white[:, :2] - bends @ root[2:, :2]).T).T
        moved = np.concatenate([plain, bends], axis=1) @ basis.T
        return Shape(moved[:, :1], moved[:, 1:].clip(-_STEEPEST, _STEEPEST))

    def after(self, step: Floats) -> Floats:
        """The median and log slopes of this spline applied to displaced noise.

        `step` holds the displacement at zero, and its slope at each knot.
        """
        step = step / np.maximum(np.abs(step[:, 1:]).max(axis=1, keepdims=True) / _LARGEST_STEP, 1)
        displaced = KNOTS + step @ _displacements(KNOTS)[0]
        value, log_slope, _ = self.forward(displaced)
        return np.concatenate([value[:, _MIDDLE, None], log_slope + step[:, 1:]], axis=1)


def _displacements(w: Floats) -> tuple[Floats, Floats]:
    """How the median and each knot's log slope displace standard noise, and the slope of that."""
    inside = np.clip(w - KNOTS[:-1, None], 0, 1)
    at_zero = np.clip(-KNOTS[:-1, None], 0, 1)
    ramps = inside * (w - KNOTS[:-1, None] - inside / 2) + at_zero * (
        KNOTS[:-1, None] + at_zero / 2
    )
    one = np.ones_like(w)
    values, slopes = np.vstack([one, w, ramps]), np.vstack([0 * one, one, inside])
    return _HATS @ values, _HATS @ slopes


# From 1, w and the integrated ramps to the median and the integrated hat at each knot.
_HATS = np.eye(len(KNOTS) + 1) - np.diag(np.append(0, np.ones(len(KNOTS) - 1)), 1)


def _mean_scores(w: Floats, residual: Floats, plain: Floats) -> Floats:
    """The mean of residual·ψ(w) - plain·ψ'(w) for each displacement ψ, by coordinate."""
    mean = residual.mean(axis=1)
    scores = [mean, np.einsum("ij,ij->i", residual, w) / w.shape[1] - plain[:, 0]]
    for knot in KNOTS[:-1].tolist():
        beyond, at_zero = w - knot, min(max(-knot, 0), 1)
        inside = np.minimum(np.maximum(beyond, 0), 1)
        beyond -= 0.5 * inside
        ramp = np.einsum("ij,ij->i", residual, inside * beyond) / w.shape[1]
        scores.append(
            ramp + mean * at_zero * (knot + at_zero / 2) - plain[:, 0] * inside.mean(axis=1)
        )
    return np.asarray(np.stack(scores, axis=1) @ _HATS.T)


@cache
def _information() -> tuple[Floats, Floats]:
    """The root of Fisher's information at the normal, and its basis: polynomial log slopes."""
    basis = np.zeros((len(KNOTS) + 1,) * 2)
    basis[0, 0], basis[1:, 1:] = 1, np.vander(KNOTS / KNOTS[-1], increasing=True)
    w = np.linspace(-6, 6, 1201)
    values, slopes = _displacements(w)
    scores, weight = basis.T @ (w * values - slopes), np.exp(-w * w / 2)
    return np.linalg.cholesky((scores * weight / weight.sum()) @ scores.T), basis
