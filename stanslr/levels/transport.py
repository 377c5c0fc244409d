"""The whole map: low-rank correlation of the noise, each coordinate's shape, then each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stanslr._arrays import Floats, column_sums
from stanslr.levels.level import Level, with_bends
from stanslr.levels.low_rank import LowRank
from stanslr.levels.regressed import Regressed
from stanslr.levels.shape import Shape
from stanslr.structure.charts import Coordinates

_SINGLE_FROM = 500  # coordinates; below this the time goes in calls, and not in arithmetic


def working_type(dim: int) -> Any:
    return np.float32 if dim >= _SINGLE_FROM else np.float64


class Tape(NamedTuple):
    """What the map computed at some points, kept for its pull-back."""

    features: Floats
    levels: list[Any]  # each level's own evaluation
    log_slope: Floats  # of the shape
    log_slope_rate: Floats


@dataclass(frozen=True)
class Transport:
    """The levels give standardised values, so that raw units lose no digits."""

    coordinates: Coordinates
    centre: Floats  # a point of the program
    width: Floats  # (coordinates, 1)
    levels: Sequence[Level]
    shape: Shape
    low_rank: LowRank

    @property
    def n_leading(self) -> int:
        """The first coordinates, on which all else depends: the globals, or else just one."""
        return self.levels[-1].n_globals or min(len(self.width), 1)

    @property
    def regressed(self) -> list[Regressed]:
        """Every level, but for a last one that is computed."""
        return [level for level in self.levels if isinstance(level, Regressed)]

    @property
    def is_computed(self) -> bool:
        """Whether its latents were computed, so that draws have only its scales to teach."""
        return not isinstance(self.levels[-1], Regressed)

    def push(self, z: Floats) -> tuple[Floats, Floats, Tape]:
        """The program's points, log |∂points/∂z|, and what `pull_back` needs."""
        epsilon, log_slope, rate = self.shape.forward(self.low_rank.push(z))
        features = np.empty((2, *z.shape), z.dtype)
        evaluations = [level.push(epsilon, features) for level in self.levels]
        tape = Tape(features, evaluations, log_slope, rate)
        return self.points(features), self._log_det(tape), tape

    def invert(self, points: Floats) -> tuple[Floats, Floats, Tape]:
        """The noise behind these points; otherwise as `push`."""
        features = self.features(points)
        epsilon = np.empty(features.shape[1:])
        evaluations = [level.invert(features, epsilon) for level in self.levels]
        w, log_slope, rate = self.shape.inverse(epsilon)
        tape = Tape(features, evaluations, log_slope, rate)
        return self.low_rank.invert(w), self._log_det(tape), tape

    def pull_back(self, tape: Tape, gradients: Floats) -> Floats:
        """The gradient in z of log p + log |∂points/∂z|."""
        return self.low_rank.pull_back(self.pull_back_to_shape(tape, self.gradient(gradients)))

    def pull_back_to_shape(self, tape: Tape, gradient: Floats) -> Floats:
        """From the gradient in the features to that in the shape's argument."""
        for level, at in zip(reversed(self.levels), reversed(tape.levels), strict=True):
            level.pull_back_bends(tape.features, gradient)
            level.pull_back(at, tape.features, gradient)
        by_noise = np.exp(tape.log_slope)
        by_noise *= gradient[0]
        by_noise += tape.log_slope_rate
        return np.asarray(by_noise)

    def points(self, features: Floats) -> Floats:
        points = self.coordinates.to_program(features[0] * self.width)
        points += self.centre
        return points

    def features(self, points: Floats) -> Floats:
        features = with_bends(self.coordinates.from_program(points - self.centre))
        features[0] /= self.width
        for level in self.levels:
            level.bend(features)
        return features

    def gradient(self, gradients: Floats) -> Floats:
        """In the features, from the program's gradients."""
        ordered = self.coordinates.pull_back(gradients.astype(self.width.dtype, copy=False))
        ordered *= self.width
        return with_bends(ordered)

    def for_batches_of(self, count: int) -> "Transport":
        """A copy whose `push` and `pull_back` are quick for so many points, and right to rounding.

        NumPy is slow to broadcast along a short axis, so columns are repeated beforehand.
        """
        dtype = working_type(len(self.width))

        def repeated(column: Floats) -> Floats:
            return column.astype(dtype).repeat(count, axis=-1)

        levels = [level.for_batches_of(count, dtype) for level in self.levels]
        shape = Shape(self.shape.median.astype(dtype), self.shape.log_slopes.astype(dtype))
        low = self.low_rank
        low_rank = LowRank(
            repeated(low.diagonal),
            low.directions.astype(dtype),
            *map(repeated, (low.stretch, low.shift)),
        )
        return Transport(
            self.coordinates, self.centre, repeated(self.width), levels, shape, low_rank
        )

    @cached_property
    def _constant_log_det(self) -> float:
        couplings = sum(level.log_det for level in self.levels)
        widths = np.log(self.width[:, 0], dtype=float).sum()
        return float(couplings + widths + self.low_rank.log_det)

    def _log_det(self, tape: Tape) -> Floats:
        log_slopes = np.concatenate([at.log_scale for at in tape.levels])
        log_slopes += tape.log_slope
        return column_sums(log_slopes) + self._constant_log_det
