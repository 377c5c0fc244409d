"""A copy of a map that is quick for one batch size: it does what chains ask of it at every step.

NumPy is slow to broadcast along a short axis, so columns are repeated beforehand. A large map is
also put in single precision, about an origin near the points so that raw units lose no digits.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from stanslr._arrays import Floats
from stanslr.levels.level import Evaluation, Level
from stanslr.levels.low_rank import LowRank
from stanslr.levels.shape import Shape
from stanslr.levels.transport import Transport

_SINGLE_FROM = 500  # coordinates; below this the time goes in calls, and not in arithmetic


@dataclass(frozen=True)
class BatchedTransport:
    """`Transport.push` and `pull_back`, to rounding."""

    centred: Transport
    origin: Floats  # a point of the program
    dtype: DTypeLike

    @classmethod
    def of(cls, transport: Transport, points: Floats) -> Self:
        count, origin = len(points), points.mean(axis=0, keepdims=True)
        dtype: Any = np.float32 if points.shape[1] >= _SINGLE_FROM else np.float64
        if dtype is np.float64:
            origin = np.zeros_like(origin)  # a funnel's neck needs every digit near zero
        x, low = transport.coordinates.from_program(origin), transport.low_rank
        levels = [_batched(level, x, count, dtype) for level in transport.levels]
        parts = (part.astype(dtype) for part in (low.directions, low.stretch, low.shift))
        low_rank = LowRank(low.diagonal.astype(dtype).repeat(count, axis=1), *parts)
        return cls(Transport(transport.coordinates, levels, low_rank), origin, dtype)

    def push(self, z: Floats) -> tuple[Floats, Floats, list[Evaluation]]:
        points, log_det, evaluations = self.centred.push(z)
        points += self.origin
        return points, log_det, evaluations

    def pull_back(self, evaluations: list[Evaluation], gradients: Floats) -> Floats:
        return self.centred.pull_back(evaluations, gradients.astype(self.dtype, copy=False))


def _batched(level: Level, origin: Floats, count: int, dtype: DTypeLike) -> Level:
    def repeated(column: Floats) -> Floats:
        return column.astype(dtype).repeat(count, axis=-1)

    parents, own = level.parents, origin[level.rows]
    first = level.location[0].copy()
    first[:, :1] -= level.coupling.decouple(own) if level.coupling else own
    return replace(
        level,
        parents=replace(
            parents,
            global_centre=repeated(parents.global_centre - origin[: parents.n_globals]),
            global_width=repeated(parents.global_width),
            member_centre=repeated(parents.member_centre - origin[parents.members]),
            member_width=repeated(parents.member_width),
        ),
        location=[table.astype(dtype) for table in (first, *level.location[1:])],
        log_scale=[level.log_scale[0].astype(dtype), *map(repeated, level.log_scale[1:])],
        offset=level.offset.astype(dtype),
        shape=Shape(level.shape.median.astype(dtype), level.shape.log_slopes.astype(dtype)),
    )
