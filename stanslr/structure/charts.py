"""Fixed linear changes of a variable's coordinates that make its Hessian sparse or diagonal.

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


@dataclass(frozen=True)
class Spectral:
    """A rotation whose first axes are eigenvectors of a variable's block of the Hessian.

    That block is a prior's precision plus the data's, each times a function of the scales. In these
    axes it stays diagonal as the scales move, and past the first few it is the prior's alone.
    """

    start: int
    mirror: Floats  # (coordinates, rank), orthonormal: a block of Householder reflections
    turn: Floats  # (rank, rank), orthogonal

    @classmethod
    def onto(cls, start: int, axes: Floats) -> "Spectral":
        left, _, right = np.linalg.svd(axes[: axes.shape[1]])
        sums = axes.copy()
        sums[: axes.shape[1]] += left @ right
        return cls(start, np.linalg.qr(sums)[0], left @ right)

    def to_program(self, points: Floats) -> None:
        own = points[:, self.start : self.start + len(self.mirror)]
        own[:, : len(self.turn)] = own[:, : len(self.turn)] @ self.turn.T
        own -= 2 * (own @ self.mirror) @ self.mirror.T

    def from_program(self, points: Floats) -> None:
        own = points[:, self.start : self.start + len(self.mirror)]
        own -= 2 * (own @ self.mirror) @ self.mirror.T
        own[:, : len(self.turn)] = own[:, : len(self.turn)] @ self.turn

    pull_back = from_program  # the map is orthogonal


@dataclass(frozen=True)
class Shear:
    """Effects, less a mean that is linear in some other coordinates."""

    effects: Ints
    parents: Ints
    slopes: Floats  # (effects, parents)

    def to_program(self, points: Floats) -> None:
        points[:, self.effects] += points[:, self.parents] @ self.slopes.T

    def from_program(self, points: Floats) -> None:
        points[:, self.effects] -= points[:, self.parents] @ self.slopes.T

    def pull_back(self, gradients: Floats) -> None:
        gradients[:, self.parents] += gradients[:, self.effects] @ self.slopes


Chart: TypeAlias = SumToZero | Autoregression | Spectral | Shear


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
        for chart in reversed(self.charts):
            chart.from_program(points)
        return np.ascontiguousarray(points.T).take(self.order, axis=0)

    def pull_back(self, gradients: Floats) -> Floats:
        gradients = gradients.copy() if self.charts else gradients
        for chart in reversed(self.charts):
            chart.pull_back(gradients)
        return np.ascontiguousarray(gradients.T).take(self.order, axis=0)
