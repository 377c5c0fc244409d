"""The posterior as a density on a map's noise, where it is nearly standard normal.

A chain, or a walk along a tail, is written as a generator that yields the noise at which it wants
the density. Many then run side by side, so that each round is one batch for the map and the model.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.transport import Transport
from stanslr.targets.base import Target

Result = TypeVar("Result")


class Position(NamedTuple):
    """One point, in the noise and in the program's coordinates."""

    noise: Floats
    log_density: float  # of the noise: log p and the map's log Jacobian
    force: Floats  # the gradient of log p - log q in the noise
    point: Floats
    log_p: float
    gradient: Floats


Routine: TypeAlias = Generator[Floats, Position, Result]


class NoiseSpace:
    """With `widening`, a unit of the globals' noise spans that many of q's."""

    def __init__(self, target: Target, transport: Transport, widening: float = 1.0) -> None:
        self.target, self.transport, self._widening = target, transport, widening
        self._globals = slice(transport.n_leading)
        self._batched = transport

    def positions_of(self, points: Floats, log_p: Floats, gradients: Floats) -> list[Position]:
        """Of points that have been evaluated already."""
        noise, log_det, tape = self.transport.invert(points)
        noise[self._globals] /= self._widening
        slopes = self.transport.pull_back(tape, gradients)
        return self._positions(noise.T.copy(), log_det, slopes, points, log_p, gradients)

    def noise_of(self, points: Floats) -> Floats:
        """One point a row."""
        noise = self.transport.invert(points)[0]
        noise[self._globals] /= self._widening
        return noise.T

    def run(self, routines: Sequence[Routine[Result]]) -> list[Result]:
        """Each to its end. The map is applied to the whole batch, and the model only as asked."""
        if self._batched is self.transport or self._batched.width.shape[1] != len(routines):
            self._batched = self.transport.for_batches_of(len(routines))
        noise, results = np.zeros((len(routines), self.target.dim)), {}
        active, answers = list(range(len(routines))), [None] * len(routines)
        while True:
            for index, answer in zip(active, answers, strict=True):
                try:
                    noise[index] = routines[index].send(answer)  # type: ignore[arg-type]
                except StopIteration as end:
                    results[index] = end.value
            if not (active := [index for index in active if index not in results]):
                return [results[index] for index in range(len(routines))]
            answers = self._at(noise, active)  # type: ignore[assignment]

    def _at(self, noise: Floats, active: list[int]) -> list[Position]:
        rows = slice(None) if len(active) == len(noise) else np.array(active)
        widened = noise.T.astype(self._batched.width.dtype, order="C")
        widened[self._globals] *= self._widening
        points, log_det, tape = self._batched.push(widened)
        log_p, gradients = self.target.evaluate(asked := points[rows])
        padded = gradients
        if len(active) < len(noise):
            padded = np.zeros(points.shape)
            padded[rows] = gradients
        slopes = self._batched.pull_back(tape, padded)[:, rows]
        return self._positions(noise[rows].copy(), log_det[rows], slopes, asked, log_p, gradients)

    def _positions(
        self,
        noise: Floats,
        log_det: Floats,
        slopes: Floats,
        points: Floats,
        log_p: Floats,
        gradients: Floats,
    ) -> list[Position]:
        slopes[self._globals] *= self._widening
        forces, heights = noise + slopes.T, log_p + log_det
        heights[~np.isfinite(heights + forces.sum(axis=1))] = -np.inf
        fields = noise, heights.tolist(), forces, points, log_p.tolist(), gradients
        return list(map(Position, *fields))
