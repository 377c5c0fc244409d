"""Fit one level to points and the gradients of log p at them.

This is the paper's gradient estimator, read as maximum likelihood with a control variate: each
estimating equation adds β times a term of Stein's identity, whose mean under the posterior is zero.
Where the level is exact, β is 1 and the fit has no noise. Where the gradient is noisy, β falls and
the points decide. Either way the level matches the posterior's moments.
"""

from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.levels.coupling import DenseCoupling
from stanslr.levels.covariance import blended_variance
from stanslr.levels.level import CACHED_NUMBERS, Features, Level, Parents
from stanslr.levels.predictor import LeastSquares, Term, predict
from stanslr.levels.shape import Shape

_POINTS_A_FEATURE = 3
_SCALE_STEPS = 2
_SHAPE_STEPS = 3
_OFFSET_SD = 2.0  # a priori; where the scale hardly varies, the offset mimics the location
_FEWEST_TOGETHER = 100  # coordinates, since those fitted together are shrunk together
_WIDEST_WEIGHTS = 8.0  # in log scale about its mean, so that no one point decides a regression


def refit_level(level: Level, x: Floats, gradient: Floats, effective: float) -> Level:
    """`gradient` is pulled back through later levels; `effective` counts independent points."""
    parents = _standardised(level.parents, x)
    widths, offset_width = _widths(parents, effective)
    y, slope, coupling = x[level.rows], gradient[level.rows], level.coupling
    if isinstance(coupling, DenseCoupling):
        coupling = coupling.refitted(y, slope, parents.features(x).shared[: widths[0]])
    if coupling:
        y, slope = coupling.decouple(y), coupling.pull_back(slope)
    pieces = -(-len(y) // max(CACHED_NUMBERS // x.shape[1], _FEWEST_TOGETHER))
    parts = []
    for rows in chunks(len(y), -(-len(y) // pieces)):
        features = parents.features(x, rows)
        fit = _Fit(y[rows], slope[rows], features, widths, offset_width, effective)
        log_scale = level.log_scale_at(level.parents.features(x, rows), rows)
        parts.append(fit.solve(log_scale, level.shape.take(rows)))
    location, log_scale_by_term, (offset, *shape) = (
        [np.concatenate(table) for table in zip(*group, strict=True)]
        for group in zip(*parts, strict=True)
    )
    return Level(
        level.start,
        level.stop,
        parents,
        location,
        log_scale_by_term,
        offset,
        Shape(*shape),
        coupling,
    )


def _standardised(parents: Parents, x: Floats) -> Parents:
    def moments(values: Floats) -> tuple[Floats, Floats]:
        return values.mean(axis=-1, keepdims=True), values.std(axis=-1, keepdims=True) + 1e-300

    shared, members = moments(x[: parents.n_globals]), moments(x[parents.members])
    return replace(
        parents,
        global_centre=shared[0],
        global_width=shared[1],
        member_centre=members[0],
        member_width=members[1],
    )


def _widths(parents: Parents, effective: float) -> tuple[list[int], int]:
    """The richest terms that so many points can support: those of the location, and the offset."""
    linear, count = 1 + parents.n_globals, len(parents.members)
    curved, plain = linear + parents.n_curved, [1] * count
    room = int(effective / _POINTS_A_FEATURE)
    for widths in ([curved, *[1 + parents.n_curved] * count, *plain], [curved, *plain, *plain]):
        if sum(widths) + linear <= room:
            return widths, linear if linear + count > 1 else 0
    if count >= room:
        return [1], 0
    # A group's own members matter most, and then the globals in their order.
    width = min(max(room - 2 * count, 1), linear)
    return [width, *plain, *plain], int(width + 2 * count < room and linear + count > 1)


class _Fit:
    """The two regressions of a level, which alternate."""

    def __init__(
        self,
        y: Floats,
        slope: Floats,
        features: Features,
        widths: list[int],
        offset_width: int,
        effective: float,
    ) -> None:
        self._centre = y.mean(axis=1, keepdims=True)
        self._y, self._slope, self._shared = y, slope, features.shared
        self._terms, self._offset_width = features.location_terms(widths), offset_width
        self._scale_terms = features.location_terms([widths[0]] + [1] * (len(widths) - 1))
        self._effective = effective

    def solve(self, log_scale: Floats, shape: Shape) -> tuple[list[Floats], ...]:
        """From the last fit's log scale and shape: the location, the log scale, and the rest."""
        typical = log_scale.mean(axis=1, keepdims=True)
        log_scale = typical + (log_scale - typical).clip(-_WIDEST_WEIGHTS, _WIDEST_WEIGHTS)
        _, mean, weight, factor = self.location(np.exp(log_scale), 0.0)
        log_scale += 0.5 * np.log(factor)
        many = (
            len(mean) >= _FEWEST_TOGETHER / 2
        )  # then each step is dear, and shrinkage steadies it
        for _ in range(1 if many else _SCALE_STEPS):
            by_term, log_scale = self.log_scale(mean, log_scale, weight)
        scale = np.exp(log_scale)
        (*location, offset), mean, _, _ = self.location(scale, weight)
        epsilon, slope = (self._y - mean) / scale, self._slope * scale
        for _ in range(1 if many else _SHAPE_STEPS):
            shape = shape.refitted(epsilon, slope, self._effective)
        return location, by_term, [offset, shape.median, shape.log_slopes]

    def location(
        self, scale: Floats, weight: Floats | float
    ) -> tuple[list[Floats], Floats, Floats, Floats]:
        """Coefficients, their prediction, β, and the factor by which the variance should change."""
        weights = scale**-2
        unit = weights.mean(axis=1, keepdims=True) ** -0.5
        relative = scale / unit
        ridge = (1.001 - weight) / self._effective / _OFFSET_SD**2
        terms = [*self._terms, Term(relative, self._offset_width, ridge)]
        responses = (self._y - self._centre) / unit, self._slope * scale * relative
        fit = LeastSquares(terms, self._shared, weights, responses)
        count = scale.shape[1]
        moments = fit.residual_moments * count / (count - fit.n_features)
        second, cross, third = moments[:, 0, :1], -moments[:, 0, 1:], moments[:, 1, 1:]
        weight = np.maximum(cross, 0) ** 2 / (second * third)
        factor = blended_variance(second, cross, weight)
        lever = weight * factor
        noise = np.maximum(second - 2 * lever * cross + lever**2 * third, 0) / self._effective
        # In units of the new scale, where the level's coordinates are comparable.
        size = np.sqrt(factor)
        projection = (fit.projections[:, 0] + lever * fit.projections[:, 1]) / size
        coefficients = [size * c for c in fit.coefficients(projection, (noise / factor)[:, 0])]
        mean = self._centre + unit * predict(coefficients, terms, self._shared)
        coefficients[:-1] = [unit * own for own in coefficients[:-1]]
        coefficients[0][:, :1] += self._centre
        return coefficients, mean, weight, factor

    def log_scale(
        self, mean: Floats, log_scale: Floats, weight: Floats
    ) -> tuple[list[Floats], Floats]:
        """A Newton step, which balances the squared residual against what it should be."""
        deviation = self._y - mean
        observed = np.square(deviation * np.exp(-log_scale))
        expected = 1 - weight - weight * deviation * self._slope
        weights = observed + np.abs(expected) + 1e-12
        step = (observed - expected) / ((1 + weight) * weights)
        typical = log_scale.mean(axis=1, keepdims=True)
        working = log_scale - typical + step
        fit = LeastSquares(self._scale_terms, self._shared, weights, [working])
        share = weights / weights.mean(axis=1, keepdims=True)
        noise = np.square(share * step).mean(axis=1) / self._effective
        coefficients = fit.coefficients(fit.projections[:, 0], noise)
        coefficients[0][:, :1] += typical
        return coefficients, predict(coefficients, self._scale_terms, self._shared)
