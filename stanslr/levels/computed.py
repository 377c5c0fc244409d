"""A level whose dependence on the scales is computed, and not learned from draws.

    v = location + outer·F·(inner·ε),   or else   v = outer·(location + F·(inner·ε))

F is a root of the covariance at the scales' centre. The location, log outer and log inner are
sums of splines in the scales. The outer factor follows each coordinate's sd given all
the others, and the two together its sd given those that are drawn before it. As F is fixed, one
solve serves a whole batch of points.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.levels.splines import Splines
from stanslr.linalg.root import Root
from stanslr.structure.plan import MOST_GLOBALS
from stanslr.structure.recurrence import Recurrence


@dataclass(frozen=True)
class Innovations:
    """Rows that the level draws as series, and hands on as the innovations that drive them."""

    rows: Ints  # one series a row, in time order
    on_shared: Floats  # (lag, shared feature)
    is_bounded: bool  # the coefficient is then the tanh of that predictor

    def coefficients(self, shared: Floats) -> Floats:
        """One point a row."""
        predicted = (self.on_shared @ shared).T
        return np.asarray(np.tanh(predicted) if self.is_bounded else predicted)

    @cached_property
    def recurrence(self) -> Recurrence:
        return Recurrence(self.rows, len(self.on_shared))

    def pull_back(self, series: Floats, shared: Floats, gradient: Floats) -> Floats:
        """Turns `gradient` into that in the series, and returns that in the shared features."""
        phi, values, slopes = self.coefficients(shared), series[self.rows], gradient[self.rows]
        lags = range(1, phi.shape[1] + 1)
        by_phi = -np.array([np.einsum("stp,stp->p", values[:, :-k], slopes[:, k:]) for k in lags])
        self.recurrence.pull_back(gradient.T, phi)
        return np.asarray(self.on_shared.T @ (by_phi * (1 - self.is_bounded * phi.T**2)))


class _Evaluation(NamedTuple):
    log_scale: Floats
    shared: Floats
    multipliers: Floats  # outer and inner
    scaled: Floats  # the part of v that the outer factor multiplies
    noise: Floats  # inner·ε
    series: Floats  # v, before any of it becomes innovations


@dataclass(frozen=True)
class Computed:
    kind: ClassVar[str] = "computed"
    is_joint: ClassVar[bool] = False

    splines: Splines
    n_fixed: int  # its first rows, which are in no group or field
    on_shared: Floats  # (location, log outer or log inner by coordinate; shared feature)
    is_scaled: Bools  # (coordinates, 1): whether it takes the second form
    root: Root
    innovations: list[Innovations]

    @cached_property
    def size(self) -> int:
        return len(self.is_scaled)

    @cached_property
    def start(self) -> int:
        return self.splines.n_scales

    @cached_property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def n_globals(self) -> int:
        return min(self.start + self.n_fixed, MOST_GLOBALS)

    @property
    def log_det(self) -> float:
        return self.root.log_det

    @property
    def description(self) -> str:
        return f"computed {self.size:,}"

    def push(self, epsilon: Floats, features: Floats) -> _Evaluation:
        shared, predicted, multipliers = self._predicted(features)
        noise = multipliers[1] * epsilon[self.rows]
        inside = predicted[0] * self.is_scaled
        scaled = np.add(inside, self.root.times(noise), dtype=noise.dtype)
        scaled *= multipliers[0]
        series = np.subtract(predicted[0], inside, out=predicted[0])
        series += scaled
        features[0, self.rows] = series
        for each in self.innovations:
            each.recurrence.to_innovations(features[0, self.rows].T, each.coefficients(shared))
        return _Evaluation(predicted[1] + predicted[2], shared, multipliers, scaled, noise, series)

    def invert(self, features: Floats, epsilon: Floats) -> _Evaluation:
        shared, predicted, multipliers = self._predicted(features)
        series = features[0, self.rows].copy() if self.innovations else features[0, self.rows]
        for each in self.innovations:
            each.recurrence.to_series(series.T, each.coefficients(shared))
        inside = predicted[0] * self.is_scaled
        scaled = series - predicted[0] + inside
        noise = self.root.inverse_times(scaled / multipliers[0] - inside)
        np.divide(noise, multipliers[1], out=epsilon[self.rows])
        return _Evaluation(predicted[1] + predicted[2], shared, multipliers, scaled, noise, series)

    def bend(self, features: Floats) -> None:
        """It is the last level."""

    def pull_back_bends(self, features: Floats, gradient: Floats) -> None:
        """It is the last level."""

    def pull_back(self, at: _Evaluation, features: Floats, gradient: Floats) -> None:
        own = gradient[0, self.rows]
        by_shared = sum(each.pull_back(at.series, at.shared, own) for each in self.innovations)
        by = np.empty((3, *own.shape), own.dtype)
        by_inside = own * at.multipliers[0]
        by[0] = np.where(self.is_scaled, by_inside, own)
        np.multiply(own, at.scaled, out=by[1])
        by_noise = self.root.transposed_times(by_inside)
        np.multiply(by_noise, at.noise, out=by[2])
        by[1:] += 1
        np.multiply(by_noise, at.multipliers[1], out=own)
        by_shared = by_shared + self.on_shared.T @ by.reshape(3 * self.size, -1)
        gradient[0, : self.start] += self.splines.pull_back(features[0, : self.start], by_shared)

    def for_batches_of(self, count: int, dtype: Any) -> Self:
        return replace(self, on_shared=self.on_shared.astype(dtype))

    def _predicted(self, features: Floats) -> tuple[Floats, Floats, Floats]:
        shared = self.splines.at(features[0, : self.start]).astype(features.dtype)
        predicted = (self.on_shared @ shared).reshape(3, self.size, -1)
        return shared, predicted, np.exp(predicted[1:])
