"""The whole map: low-rank correlation of the noise, then each level in turn."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.coupling import DenseCoupling
from stanslr.levels.level import Evaluation, Level, Parents
from stanslr.levels.low_rank import LowRank
from stanslr.levels.shape import Shape
from stanslr.structure.charts import Coordinates
from stanslr.structure.plan import Plan


@dataclass(frozen=True)
class Transport:
    coordinates: Coordinates
    levels: Sequence[Level]
    low_rank: LowRank

    @classmethod
    def independent(cls, plan: Plan, points: Floats) -> Self:
        """The plan's levels, as independent normals with the moments of these points."""
        x = plan.coordinates.from_program(points)
        centre, width = x.mean(axis=1, keepdims=True), x.std(axis=1, keepdims=True) + 1e-100
        edges = [0, *accumulate(len(stage.coordinates) for stage in plan.stages)]
        levels = []
        for stage, start, stop in zip(plan.stages, edges, edges[1:], strict=False):
            size, count = stop - start, min(start, plan.n_globals)
            members = np.array([edges[m] for m in stage.members], int)[:, None] + np.arange(size)
            moments = centre[:count], width[:count], centre[members], width[members]
            levels.append(
                Level(
                    start,
                    stop,
                    Parents(count, min(count, plan.n_curved), members, *moments),
                    [centre[start:stop]],
                    [np.log(width[start:stop])],
                    np.empty((size, 0)),
                    Shape.normal(size),
                    DenseCoupling(np.eye(size)) if stage.kind == "dense" and size > 1 else None,
                )
            )
        return cls(plan.coordinates, levels, LowRank.identity(len(x)))

    @property
    def n_globals(self) -> int:
        last = self.levels[-1]
        return last.parents.n_globals or min(last.stop, 1)

    def push(self, z: Floats) -> tuple[Floats, Floats, list[Evaluation]]:
        """The program's points, log |∂points/∂z|, and what `pull_back` needs."""
        w, x = self.low_rank.push(z), np.empty_like(z)
        evaluations = [level.push(w, x) for level in self.levels]
        return self.coordinates.to_program(x), self._log_det(evaluations), evaluations

    def invert(self, points: Floats) -> tuple[Floats, Floats, list[Evaluation]]:
        """The noise behind these points; otherwise as `push`."""
        x = self.coordinates.from_program(points)
        w = np.empty_like(x)
        evaluations = [level.invert(x, w) for level in self.levels]
        return self.low_rank.invert(w), self._log_det(evaluations), evaluations

    def pull_back(self, evaluations: list[Evaluation], gradients: Floats) -> Floats:
        """The gradient in z of log p + log |∂points/∂z|."""
        gradient = self.coordinates.pull_back(gradients)
        for level, at in zip(reversed(self.levels), reversed(evaluations), strict=True):
            gradient[level.rows] = level.pull_back(at, gradient)
        return self.low_rank.pull_back(gradient)

    def _log_det(self, evaluations: list[Evaluation]) -> Floats:
        return np.asarray(sum(at.log_det for at in evaluations) + self.low_rank.log_det)
