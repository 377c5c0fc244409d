"""One sweep of regressions over the whole map, from the last level to the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.levels.coupling import SparseCoupling
from stanslr.levels.field import HESSIANS_AVERAGED, Graph
from stanslr.levels.level import CACHED_NUMBERS, Level
from stanslr.levels.regression import refit_level
from stanslr.levels.transport import Transport
from stanslr.structure.charts import Coordinates
from stanslr.targets.base import Target

_FEWEST_SUMMED = 5
_DIFFERENCE_STEP = 1e-3  # of the field's conditional standard deviation


@dataclass(frozen=True)
class Refitted:
    transport: Transport
    noise: Floats  # of the levels, at the points
    gradient: Floats  # of log p in that noise


def refit(
    target: Target,
    transport: Transport,
    graphs: Mapping[int, Graph],
    points: Floats,
    gradients: Floats,
    effective: float,
    rng: np.random.Generator,
) -> Refitted:
    """Each level is fitted once its children's gradients are pulled back onto it."""
    coordinates = transport.coordinates
    x, gradient = coordinates.from_program(points), coordinates.pull_back(gradients)
    w, levels = np.empty_like(x), list(transport.levels)
    for index, level in reversed(list(enumerate(levels))):
        if index in graphs:
            step = _DIFFERENCE_STEP / float(np.median(gradient[level.rows].std(axis=1)))
            precision = sum(
                graphs[index].precision(
                    _Drops(target, coordinates, levels[index:], x[:, [k]], w[:, [k]]), step, rng
                )
                for k in rng.choice(x.shape[1], HESSIANS_AVERAGED, replace=False)
            )
            level = replace(level, coupling=SparseCoupling.of_precision(precision))
        levels[index] = level = refit_level(level, x, gradient, effective)
        for some in chunks(x.shape[1], max(CACHED_NUMBERS // (level.stop - level.start), 32)):
            at = level.invert(x[: level.stop, some], w[:, some])
            gradient[level.rows, some] = level.pull_back(at, gradient[:, some])
    totals = _directions_of_totals(levels, np.median(x[:, :: max(x.shape[1] // 16, 1)], axis=1))
    low_rank = transport.low_rank.refitted(w, gradient, totals, effective, rng)
    if not np.isfinite(w.sum() + gradient.sum() + low_rank.log_det):
        raise np.linalg.LinAlgError("the points are too few or too alike")
    return Refitted(Transport(coordinates, levels, low_rank), w, gradient)


def _directions_of_totals(levels: Sequence[Level], centre: Floats) -> Floats:
    """The gradient in the noise of each long level's sum, which constraints and intercepts pin."""
    long = [level for level in levels if level.stop - level.start >= _FEWEST_SUMMED]
    x = centre[:, None].repeat(len(long) + 1, axis=1)
    w, gradient = np.empty_like(x), np.zeros_like(x)
    for column, level in enumerate(long, start=1):
        gradient[level.rows, column] = 1
    for level in reversed(levels):
        gradient[level.rows] = level.pull_back(level.invert(x, w), gradient)
    return gradient[:, 1:] - gradient[:, :1]  # the first column holds the Jacobian's part alone


class _Drops:
    """How the first level's gradient falls as it moves, with the noise of later levels held."""

    def __init__(
        self,
        target: Target,
        coordinates: Coordinates,
        levels: Sequence[Level],
        x: Floats,
        w: Floats,
    ) -> None:
        self._target, self._coordinates, self._x, self._w = target, coordinates, x, w
        self._rows, self._later = levels[0].rows, levels[1:]

    def __call__(self, moves: Floats) -> Floats:
        x, w = (part.repeat(moves.shape[1] + 1, axis=1) for part in (self._x, self._w))
        x[self._rows, 1:] += moves
        evaluations = [level.push(w, x) for level in self._later]
        gradients = self._target.evaluate(self._coordinates.to_program(x))[1]
        gradient = self._coordinates.pull_back(gradients)
        for level, at in zip(reversed(self._later), reversed(evaluations), strict=True):
            level.pull_back(at, gradient)
        return gradient[self._rows, :1] - gradient[self._rows, 1:]
