"""A level whose dependence on the scales is computed, and not learned from draws.

    v = outer·F·(shift + inner·ε)

F is a triangular root of the covariance at the scales' centre. The shift, log outer and log inner
are sums of splines in the scales. While F is fixed, one solve serves a whole batch of points. Where
that is not close enough, splines multiply its pivots as well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.levels.splines import Splines
from stanslr.linalg.repivoted import Repivoted, Triangle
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
    predicted: Floats  # the shift, and the logs of the multipliers
    shared: Floats
    multipliers: Floats  # outer, inner, and those of any pivots
    noise: Floats  # inner·ε
    series: Floats  # v, before any of it becomes innovations
    root: Root | Repivoted | None  # at these points, if it was needed

    @property
    def log_scale(self) -> Floats:
        total = self.predicted[1] + self.predicted[2]
        for log_pivot in self.predicted[3:]:
            total -= log_pivot
        return np.asarray(total)


@dataclass(frozen=True)
class Computed:
    kind: ClassVar[str] = "computed"
    is_joint: ClassVar[bool] = False

    splines: Splines
    n_fixed: int  # its first rows, which are in no group or field
    on_shared: Floats  # (shift, log outer, log inner or any log pivot by coordinate; feature)
    centred: Ints  # rows whose shift is in `shift_units`; there are none unless the pivots move
    root: Root
    innovations: list[Innovations]

    @cached_property
    def size(self) -> int:
        return len(self.root.log_pivots)

    @property
    def has_moving_pivots(self) -> bool:
        return len(self.on_shared) > 3 * self.size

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
        noise, root = multipliers[1] * epsilon[self.rows], self._root_at(multipliers)
        series = np.multiply(root.times(noise + predicted[0]), multipliers[0], dtype=noise.dtype)
        features[0, self.rows] = series
        for each in self.innovations:
            each.recurrence.to_innovations(features[0, self.rows].T, each.coefficients(shared))
        return _Evaluation(predicted, shared, multipliers, noise, series, root)

    def invert(self, features: Floats, epsilon: Floats) -> _Evaluation:
        shared, predicted, multipliers = self._predicted(features)
        series = features[0, self.rows].copy() if self.innovations else features[0, self.rows]
        for each in self.innovations:
            each.recurrence.to_series(series.T, each.coefficients(shared))
        if self.has_moving_pivots:
            noise = self._triangle.inverse_times(series / multipliers[0], multipliers[2])
        else:
            noise = self.root.inverse_times(series / multipliers[0])
        noise -= predicted[0]
        np.divide(noise, multipliers[1], out=epsilon[self.rows])
        return _Evaluation(predicted, shared, multipliers, noise, series, None)

    def bend(self, features: Floats) -> None:
        """It is the last level."""

    def pull_back_bends(self, features: Floats, gradient: Floats) -> None:
        """It is the last level."""

    def pull_back(self, at: _Evaluation, features: Floats, gradient: Floats) -> None:
        own = gradient[0, self.rows]
        by_shared = sum(each.pull_back(at.series, at.shared, own) for each in self.innovations)
        root = at.root or self._root_at(at.multipliers)
        by = np.empty((1 + len(at.multipliers), *own.shape), own.dtype)
        by[0] = root.transposed_times(own * at.multipliers[0])
        np.multiply(own, at.series, out=by[1])
        np.multiply(by[0], at.noise, out=by[2])
        by[1:3] += 1
        if isinstance(root, Repivoted):
            by[3] = -1 - by[0] * root.pivots * at.series / at.multipliers[0]
        np.multiply(by[0], at.multipliers[1], out=own)
        if len(rows := self.centred):
            by[2:, rows] += np.multiply.outer([2, -1], by[0, rows] * at.predicted[0, rows])
            by[0, rows] *= shift_units(at.multipliers, rows)
        by_shared = by_shared + self.on_shared.T @ by.reshape(len(self.on_shared), -1)
        gradient[0, : self.start] += self.splines.pull_back(features[0, : self.start], by_shared)

    def for_batches_of(self, count: int, dtype: Any) -> Self:
        return replace(self, on_shared=self.on_shared.astype(dtype))

    def _predicted(self, features: Floats) -> tuple[Floats, Floats, Floats]:
        shared = self.splines.at(features[0, : self.start]).astype(features.dtype)
        predicted = (self.on_shared @ shared).reshape(-1, self.size, shared.shape[1])
        multipliers = np.exp(predicted[1:])
        if len(self.centred):
            predicted[0, self.centred] *= shift_units(multipliers, self.centred)
        return shared, predicted, multipliers

    def _root_at(self, multipliers: Floats) -> Root | Repivoted:
        return self._triangle.at(multipliers[2]) if self.has_moving_pivots else self.root

    @cached_property
    def _triangle(self) -> Triangle:
        return Triangle(self.root)


def shift_units(multipliers: Floats, centred: Ints) -> Floats:
    """A centred effect's pull towards its data goes with its variance, and not with its slopes."""
    _, inner, pivot = multipliers[:, centred]
    return np.asarray(np.square(inner) / pivot)
