"""The latents' precision, from differences of gradients.

The fixed effects' columns and any constraint on a sum are measured directly. What is left is
sparse, and a few random directions give all of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.conditional.latents import Given, Latents
from stanslr.linalg.peeling import find_pattern
from stanslr.linalg.recovery import Recovery
from stanslr.linalg.root import Precision, drawing_order

_PATTERN_STEP, _STEP = 3e-5, 1e-6  # in conditional standard deviations
_ROUNDING = 1e-12
_SUM_STEP = 10.0  # times those, since its errors add up over a whole variable
_MOST_DIRECTIONS = 130  # gradients
_COLUMNS_A_SUM = 3


class _Products:
    """With the mean of the Hessians at some points, which are stepped from in opposite senses."""

    def __init__(self, given: Given, points: Floats, step: float, gradients: Floats) -> None:
        self._given, self._points, self._gradients = given, points, gradients
        self._steps = step * (-1.0) ** np.arange(points.shape[1])

    def whole(self, moves: Floats) -> Floats:
        total = np.zeros(moves.shape)
        for point, gradient, step in zip(
            self._points.T, self._gradients.T, self._steps, strict=True
        ):
            moved = self._given.evaluate(point[:, None] + step * moves)
            if not np.isfinite(moved.log_p).all():
                raise np.linalg.LinAlgError("the program rejects a point beside the latents' mean")
            total += (gradient[:, None] - moved.by_latents) / (step * len(self._steps))
        return total

    def columns(self, rows: Ints, length: float = 1.0) -> Floats:
        return self.whole(length * (np.arange(len(self._points))[:, None] == rows)) / length

    def sparse(self, moves: Floats) -> Floats:
        """Among the latents that are no fixed effects, and without the constraints on sums."""
        count, (left, right) = self._given.latents.n_fixed, self.sum_terms
        moves = np.pad(moves, ((count, 0), (0, 0)))
        products = self.whole(moves)
        if left.shape[1]:
            products -= left @ (right.T @ moves) + right @ (left.T @ moves)
        return products[count:]

    @cached_property
    def sum_terms(self) -> tuple[Floats, Floats]:
        """The indicator of each summed variable, and the part that all its columns share."""
        latents = self._given.latents
        left, right = np.zeros((2, len(self._points), len(latents.summed)))
        spans = [latents.rows_of(own) for own in latents.summed]
        shares = (np.arange(_COLUMNS_A_SUM) + 0.4) / _COLUMNS_A_SUM
        chosen = [rows[(shares * len(rows)).astype(int)] for rows in spans]
        for index, rows in enumerate(spans):
            columns = self.columns(chosen[index], _SUM_STEP)
            for others in spans:  # each column also has a constant of its own in every sum
                columns[others] -= np.median(columns[others] - columns[others, :1], axis=0)
            left[rows, index], right[:, index] = 1, np.median(columns, axis=1)
        right -= left @ right[[rows[0] for rows in chosen]] / 2
        right[: latents.n_fixed] = 0
        return left, right


@dataclass(frozen=True)
class Hessians:
    """All that depends on the pattern alone. `latents` are in the order in which they are drawn."""

    latents: Latents
    n_core: int
    recovery: Recovery

    @classmethod
    def about(
        cls, given: Given, point: Floats, allowed: int, rng: np.random.Generator
    ) -> Self | None:
        """None, unless `allowed` products show a pattern that can be measured many times."""
        latents = given.latents
        # Faint entries show only in central differences, unless the gradient is linear.
        gradient, move = given.evaluate(point).by_latents, rng.uniform(-1, 1, point.shape)
        ahead, behind = given.evaluate(point + _PATTERN_STEP * move * [1, -1]).by_latents.T
        is_linear = np.abs(ahead + behind - 2 * gradient[:, 0]).mean() < _ROUNDING
        points, gradients = (each.repeat(2 - is_linear, axis=1) for each in (point, gradient))
        times = _Products(given, points, _PATTERN_STEP, gradients).sparse
        pattern = find_pattern(times, len(point) - latents.n_fixed, allowed, rng)
        if pattern is None:
            return None
        order, n_dense = drawing_order(pattern, may_have_core=not latents.summed)
        # The core's order is free. Short variables go first, as a factor does before those in it.
        sizes = np.zeros(latents.target.dim, int)
        for variable in latents.target.variables:
            sizes[variable.coordinates] = variable.size
        core = order[:n_dense]
        core[:] = core[np.argsort(sizes[latents.order[latents.n_fixed + core]], kind="stable")]
        recovery = Recovery.of(pattern[order][:, order], _MOST_DIRECTIONS - latents.n_fixed, rng)
        if recovery is None:
            return None
        return cls(latents.reordered(order), latents.n_fixed + n_dense, recovery)

    @property
    def cost(self) -> int:
        """Of one at a pair of points, in gradients."""
        columns = self.latents.n_fixed + _COLUMNS_A_SUM * len(self.latents.summed)
        return 2 * (len(self.recovery.directions.T) + columns)

    def mean_at(self, given: Given, points: Floats, gradients: Floats) -> Precision:
        from scipy.sparse import block_array, csr_array

        products, count = _Products(given, points, _STEP, gradients), self.latents.n_fixed
        rest = self.recovery.matrix(products.sparse(self.recovery.directions))
        corner, border = np.split(products.columns(np.arange(count)), [count])
        blocks: Any = [[csr_array(corner + corner.T) / 2, border.T], [csr_array(border), rest]]
        precision = Precision(block_array(blocks, format="csr"), *products.sum_terms)
        return precision.pinned_at([self.latents.rows_of(own).min() for own in self.latents.summed])
