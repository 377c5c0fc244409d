"""Fixed linear changes of a variable's coordinates that make its Hessian sparse.

Each has determinant ±1. Points are rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.structure.recurrence import Recurrence


@dataclass(frozen=True)
class SumToZero:
    """Stan rotates a `sum_to_zero_vector` into Helmert's basis, where every coordinate meets all.

    A Householder reflection is as orthogonal, and leaves each coordinate nearly one element.
    """

    start: int
    stop: int

    def to_program(self, points: Floats) -> None:
        u = points[:, self.start : self.stop]
        k, root = np.arange(1.0, u.shape[1] + 1), np.sqrt(u.shape[1] + 1)
        total = u.sum(axis=1, keepdims=True)
        elements = np.concatenate([u - total / (root * (root - 1)), total / root], axis=1)
        u[:] = (elements[:, :-1].cumsum(axis=1) - k * elements[:, 1:]) / np.sqrt(k * (k + 1))

    def from_program(self, points: Floats) -> None:
        y = points[:, self.start : self.stop]
        k, root = np.arange(1.0, y.shape[1] + 1), np.sqrt(y.shape[1] + 1)
        scaled = y / np.sqrt(k * (k + 1))
        elements = scaled[:, ::-1].cumsum(axis=1)[:, ::-1]
        scaled *= k
        elements[:, 1:] -= scaled[:, :-1]
        y[:] = elements - scaled[:, -1:] / (root - 1)

    pull_back = from_program  # the map is orthogonal


@dataclass(frozen=True)
class Autoregression:
    """Innovations as the series that they drive, with its coefficients held at one value."""

    coordinates: Ints  # one series a row, in time order
    phi: Floats

    def _apply(self, name: str, points: Floats) -> None:
        recurrence = Recurrence(self.coordinates, len(self.phi))
        getattr(recurrence, name)(points, np.tile(self.phi, (len(points), 1)))

    def to_program(self, points: Floats) -> None:
        self._apply("to_innovations", points)

    def from_program(self, points: Floats) -> None:
        self._apply("to_series", points)

    def pull_back(self, gradients: Floats) -> None:
        self._apply("pull_back", gradients)


Chart: TypeAlias = SumToZero | Autoregression


@dataclass(frozen=True)
class Coordinates:
    """Between the program's points, one a row, and the levels' ordered ones, one a column."""

    order: Ints
    charts: Sequence[Chart]

    @cached_property
    def _places(self) -> Ints:
        return np.argsort(self.order)

    def to_program(self, x: Floats) -> Floats:
        points = x.take(self._places, axis=0).T.astype(float, order="C")
        for chart in self.charts:
            chart.to_program(points)
        return points

    def from_program(self, points: Floats) -> Floats:
        points = points.copy() if self.charts else points
        for chart in self.charts:
            chart.from_program(points)
        return np.ascontiguousarray(points.T).take(self.order, axis=0)

    def pull_back(self, gradients: Floats) -> Floats:
        gradients = gradients.copy() if self.charts else gradients
        for chart in self.charts:
            chart.pull_back(gradients)
        return np.ascontiguousarray(gradients.T).take(self.order, axis=0)
