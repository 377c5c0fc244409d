"""One sweep of regressions over the whole map, from the last level to the first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.levels.computed import Computed
from stanslr.levels.coupling import DenseCoupling, SparseCoupling
from stanslr.levels.level import CACHED_NUMBERS, Level, batches
from stanslr.levels.low_rank import LowRank
from stanslr.levels.regressed import Regressed
from stanslr.levels.regression import is_long, pieces_of, refit_level
from stanslr.levels.shape import Shape
from stanslr.levels.support import Support
from stanslr.levels.transport import Transport
from stanslr.structure.charts import Coordinates, Spectral
from stanslr.structure.spectrum import measure_spectrum
from stanslr.targets.base import Target

_FEWEST_SUMMED = 5
_SHAPE_STEPS = 3
_MOST_REGRESSED = 450  # points for a long level, whose shape then sees them all


@dataclass(frozen=True)
class Refitted:
    transport: Transport
    noise: Floats  # of the levels, at the points
    gradient: Floats  # of log p in that noise


def refit(
    target: Target,
    transport: Transport,
    points: Floats,
    gradients: Floats,
    support: Support,
    rng: np.random.Generator,
) -> Refitted | None:
    """None, if the points are too few or too alike."""
    try:
        fitted = _sweep(target, transport, points, gradients, support, rng)
    except np.linalg.LinAlgError:
        return None
    total = fitted.noise.sum() + fitted.gradient.sum() + fitted.transport.low_rank.log_det
    return fitted if np.isfinite(total) else None


def _sweep(
    target: Target,
    transport: Transport,
    points: Floats,
    gradients: Floats,
    support: Support,
    rng: np.random.Generator,
) -> Refitted:
    """Each level is fitted once its children's gradients are pulled back onto it."""
    logs = _logs_at(transport, points)
    if not transport.is_computed:  # a computed level is tied to its units
        coordinates = _with_new_spectra(target, transport.coordinates, points, gradients, rng)
        transport = _restandardised(transport, coordinates, points, logs)
    features, gradient, noise, slopes = _past_computed(transport, points, gradients)
    levels = list(transport.levels)
    for index, level in reversed(list(enumerate(transport.regressed))):
        level.pull_back_bends(features, gradient)
        if level.sites:
            level = _with_sites(transport, level, features, gradient[0, level.rows])
        levels[index] = level = _regressed(level, features, gradient, logs.pop(), support)
        _pull_back(level, features, gradient, noise)
    slopes[: gradient.shape[1]] = gradient[0]
    del features, gradient
    return _with_noise(replace(transport, levels=levels), points, noise, slopes, support, rng)


def _past_computed(
    transport: Transport, points: Floats, gradients: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The regressed levels' features and gradient, then all the noise and the gradient in it.

    Only a computed level's rows of those two are filled. They are most of the memory.
    """
    last = transport.levels[-1]
    if not isinstance(last, Computed):
        gradient = transport.gradient(gradients)
        return transport.features(points), gradient, np.empty(gradient.shape[1:]), gradient[0]
    features, gradient = np.empty((2, 2, last.start, len(points)))
    noise, slopes = (np.empty(points.shape[::-1], np.float32) for _ in range(2))
    for part in batches(*points.shape):
        values, pulled = transport.features(points[part]), transport.gradient(gradients[part])
        last.pull_back(last.invert(values, noise[:, part]), values, pulled)
        features[..., part], gradient[..., part] = values[:, : last.start], pulled[:, : last.start]
        slopes[:, part] = pulled[0]
    return features, gradient, noise, slopes


def refit_noise(
    transport: Transport,
    points: Floats,
    gradients: Floats,
    support: Support,
    rng: np.random.Generator,
) -> Refitted:
    """Only the shapes and the low rank, which match each coordinate's noise to the points."""
    return _with_noise(transport, points, *_unshaped(transport, points, gradients), support, rng)


def level_noise(transport: Transport, points: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    """Each coordinate's own noise, before the low rank correlates it, and the gradient in that."""
    noise, gradient = _unshaped(transport, points, gradients)
    for level in transport.levels:
        for piece in pieces_of(level, len(points)):
            span = range(len(noise))[level.rows][piece]
            rows = slice(span.start, span.stop)
            _through(transport.shape.take(rows), noise[rows], gradient[rows])
    return noise, gradient


def _through(shape: Shape, noise: Floats, gradient: Floats) -> None:
    """Take both back through the shape, in place."""
    noise[:], log_slope, rate = shape.inverse(noise)
    gradient[:] = gradient * np.exp(log_slope) + rate


def _unshaped(transport: Transport, points: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    features, gradient, noise, slopes = _past_computed(transport, points, gradients)
    for level in reversed(transport.regressed):
        level.pull_back_bends(features, gradient)
        _pull_back(level, features, gradient, noise)
    slopes[: gradient.shape[1]] = gradient[0]
    return noise, slopes


def _regressed(
    level: Regressed, features: Floats, gradient: Floats, logs: Floats, support: Support
) -> Regressed:
    count = features.shape[2]
    if count > _MOST_REGRESSED and is_long(level) and not isinstance(level.coupling, DenseCoupling):
        some = np.arange(_MOST_REGRESSED) * count // _MOST_REGRESSED
        support = support._replace(effective=min(support.effective, 0.8 * len(some)))
        slope = gradient[0, level.rows].take(some, axis=1)
        features, logs = features[:, : level.stop].take(some, axis=2), logs.take(some, axis=2)
        return refit_level(level, features, slope, logs, support)
    return refit_level(level, features, gradient[0, level.rows], logs, support)


def _pull_back(level: Level, features: Floats, gradient: Floats, noise: Floats) -> None:
    for part in chunks(features.shape[2], max(CACHED_NUMBERS // level.size, 32)):
        own = features[:, :, part]
        level.pull_back(level.invert(own, noise[:, part]), own, gradient[:, :, part])


def _with_noise(
    transport: Transport,
    points: Floats,
    noise: Floats,
    gradient: Floats,
    support: Support,
    rng: np.random.Generator,
) -> Refitted:
    shape = _refit_shape(transport.shape, transport.levels, noise, gradient, support)
    transport = replace(transport, shape=shape)
    middle = np.median(points[:: max(len(points) // 16, 1)], axis=0)
    totals = _directions_of_totals(transport, middle)
    low_rank = transport.low_rank.refitted(noise, gradient, totals, support, rng)
    return Refitted(replace(transport, low_rank=low_rank), noise, gradient)


def _with_new_spectra(
    target: Target,
    coordinates: Coordinates,
    points: Floats,
    gradients: Floats,
    rng: np.random.Generator,
) -> Coordinates:
    """Eigenvectors turn as the posterior is approached. They are measured at a typical point."""
    charts = list(coordinates.charts)
    for index, chart in enumerate(charts):
        if isinstance(chart, Spectral) and len(chart.turn) < len(points) / 2:
            scale = 1 / (gradients.std(axis=0) + 1e-100)
            point = points[
                np.abs((points - points.mean(axis=0)) / points.std(axis=0)).max(axis=1).argmin()
            ]
            own = slice(chart.start, chart.start + len(chart.mirror))
            if found := measure_spectrum(target, own, point, scale, rng):
                charts[index] = found[0]
    return replace(coordinates, charts=charts)


def _with_sites(
    transport: Transport, level: Regressed, features: Floats, slope: Floats
) -> Regressed:
    assert level.sites is not None
    parents, rows = level.parents, level.rows
    units = np.stack([transport.coordinates.from_program(transport.centre[None]), transport.width])
    local_units = level.members(units)[:, : len(level.sites.local_exponents)]
    sites = replace(level.sites, global_units=units[:, : parents.n_curved], local_units=local_units)
    z, shared = units[0, rows] + units[1, rows] * features[0, rows], parents.shared(features)
    scales = features[0, : parents.n_curved], level.members(features)[0]
    linear = shared[: min(1 + parents.n_globals, shared.shape[1] // 4)]
    return replace(level, sites=sites.refitted(*scales, linear, z, slope / units[1, rows]))


def _logs_at(transport: Transport, points: Floats) -> list[Floats]:
    """Each regressed level's log scale and factor, from which its regressions start."""
    levels = transport.regressed
    logs: list[Floats] = [np.empty((2, level.size, len(points)), np.float32) for level in levels]
    for part in batches(*points.shape):
        features = transport.features(points[part])
        for level, own in zip(levels, logs, strict=True):
            own[:, :, part] = level.conditional(features).logs
    return logs


def _restandardised(
    transport: Transport, coordinates: Coordinates, points: Floats, logs: list[Floats]
) -> Transport:
    """A start for the regressions in the points' units, into which `logs` are put as well."""
    width = coordinates.from_program(points).std(axis=1, keepdims=True) + 1e-100
    levels = transport.regressed
    for index, level in enumerate(levels):
        if isinstance(level.coupling, SparseCoupling):
            # One unit for a field, so that a constraint on its sum stays one.
            width[level.rows] = np.sqrt(np.square(width[level.rows]).mean())
        elif isinstance(level.coupling, DenseCoupling):
            ratio = transport.width[level.rows] / width[level.rows]
            coupling = DenseCoupling(level.coupling.inverse * ratio / ratio.T)
            levels[index] = replace(level, coupling=coupling)
        logs[index] += np.log(transport.width[level.rows] / width[level.rows])
    return replace(
        transport, coordinates=coordinates, centre=points.mean(axis=0), width=width, levels=levels
    )


def _refit_shape(
    shape: Shape, levels: Sequence[Level], noise: Floats, gradient: Floats, support: Support
) -> Shape:
    """Also takes `noise` and `gradient` back through the new shape, in place."""
    parts = []
    for sizes, rows, steps in _shaped_together(levels, noise.shape[1]):
        own = shape.take(rows)
        for _ in range(steps):
            own = own.refitted(noise[rows], gradient[rows], support, sizes)
        _through(own, noise[rows], gradient[rows])
        parts.append((own.median, own.log_slopes))
    return Shape(*map(np.concatenate, zip(*parts, strict=True)))


def _shaped_together(levels: Sequence[Level], count: int) -> Iterator[tuple[list[int], slice, int]]:
    """Sizes, rows and steps: a run of short levels at once, and a long level in pieces."""
    for long, group in groupby(levels, is_long):
        run = list(group)
        if not long:
            yield (
                [level.size for level in run],
                slice(run[0].rows.start, run[-1].rows.stop),
                _SHAPE_STEPS,
            )
        for level in run if long else ():
            for piece in pieces_of(level, count):
                rows = range(level.rows.start, level.rows.stop)[piece]
                yield [len(rows)], slice(rows.start, rows.stop), 1


def _directions_of_totals(transport: Transport, point: Floats) -> Floats:
    """The gradient in the noise of each long level's sum, which constraints and intercepts pin."""
    long = [level for level in transport.levels if level.size >= _FEWEST_SUMMED]
    plain = replace(transport, low_rank=LowRank.identity(len(point)))
    tape = plain.invert(point[None].repeat(len(long) + 1, axis=0))[2]
    gradient = np.zeros_like(tape.features)
    for column, level in enumerate(long, start=1):
        gradient[0, level.rows, column] = transport.width[level.rows, 0]
    gradient = plain.pull_back_to_shape(tape, gradient)
    return gradient[:, 1:] - gradient[:, :1]  # the first column holds the Jacobian's part alone
