"""A sum of cubic splines, one in each scale, given by its values at some nodes on their axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from stanslr._arrays import Floats, Ints


@dataclass(frozen=True)
class Splines:
    """The features are 1, and for each node a spline that is 1 there and 0 at the others and at 0.

    Each is a parabola between its last two nodes, and straightens out beyond them.
    """

    owners: Ints  # the scale of each knot
    knots: Floats  # a column
    on_cubes: Floats  # (feature, knot), of the cubed distance from it
    on_linear: Floats  # (feature; 1 or a scale)

    @classmethod
    def through(cls, nodes: Sequence[Floats], runouts: Floats) -> Self:
        """By scale: its nodes apart from 0, and how far beyond them its splines become straight."""
        knots: list[Floats] = []
        cubes, constants, slopes = [np.empty((1, 0))], [np.ones(1)], [np.empty((1, 0))]
        for own, runout in zip(nodes, runouts, strict=True):
            inner = np.sort(np.append(own, 0))
            knots.append(every := np.array([inner[0] - runout, *inner, inner[-1] + runout]))
            distances, linear = np.abs(inner[:, None] - every), np.vander(every, 2, True)
            unbent = np.vstack([linear.T, distances[[0, -1]] - distances[[1, -2]]])
            system = np.block([[distances**3, linear[1:-1]], [unbent, np.zeros((4, 2))]])
            solved = np.linalg.solve(system, np.pad(inner[:, None] == own, ((0, 4), (0, 0))) * 1.0)
            cubes.append(solved[:-2].T)
            constants.append(solved[-2])
            slopes.append(solved[-1:].T)
        owners = np.repeat(np.arange(len(knots)), [len(each) for each in knots])
        on_linear = np.column_stack([np.concatenate(constants), block_diag(*slopes)])
        return cls(owners, np.concatenate([[], *knots])[:, None], block_diag(*cubes), on_linear)

    @property
    def n_scales(self) -> int:
        return len(self.on_linear.T) - 1

    def at(self, scales: Floats) -> Floats:
        distances = np.abs(scales[self.owners] - self.knots)
        linear = self.on_linear[:, :1] + self.on_linear[:, 1:] @ scales
        return np.asarray(linear + self.on_cubes @ (distances * distances * distances))

    def pull_back(self, scales: Floats, gradient: Floats) -> Floats:
        offsets = scales[self.owners] - self.knots
        by_knots = 3 * offsets * np.abs(offsets) * (self.on_cubes.T @ gradient)
        is_own = np.arange(len(scales))[:, None] == self.owners
        return np.asarray(self.on_linear[:, 1:].T @ gradient + is_own @ by_knots)
