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
            some = rng.choice(x.shape[1], HESSIANS_AVERAGED, replace=False)
            times = _Precision(target, coordinates, levels[index:], x[:, some], w[:, some], step)
            coupling = SparseCoupling.of_precision(graphs[index].precision(times, rng), times)
            level = replace(level, coupling=coupling)
        levels[index] = level = refit_level(level, x, gradient, effective)
        for part in chunks(x.shape[1], max(CACHED_NUMBERS // (level.stop - level.start), 32)):
            at = level.invert(x[: level.stop, part], w[:, part])
            gradient[level.rows, part] = level.pull_back(at, gradient[:, part])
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


@dataclass(frozen=True)
class _Precision:
    """Products with the first level's mean precision at some points, with later noise held."""

    target: Target
    coordinates: Coordinates
    levels: Sequence[Level]
    x: Floats
    w: Floats
    step: float

    def __call__(self, directions: Floats) -> Floats:
        rows, later, count = self.levels[0].rows, self.levels[1:], directions.shape[1] + 1
        lengths = self.step / np.abs(directions).max(axis=0)
        x, w = (part.repeat(count, axis=1) for part in (self.x, self.w))
        x[rows] += np.tile(np.pad(directions * lengths, ((0, 0), (1, 0))), self.x.shape[1])
        evaluations = [level.push(w, x) for level in later]
        gradients = self.target.evaluate(self.coordinates.to_program(x))[1]
        gradient = self.coordinates.pull_back(gradients)
        for level, at in zip(reversed(later), reversed(evaluations), strict=True):
            level.pull_back(at, gradient)
        mean = gradient[rows].reshape(len(directions), -1, count).mean(axis=1)
        return np.asarray(np.nan_to_num((mean[:, :1] - mean[:, 1:]) / lengths))
