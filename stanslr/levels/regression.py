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
from stanslr.levels.level import CACHED_NUMBERS, Level, Parents
from stanslr.levels.predictor import LeastSquares, Term, predict

_POINTS_A_FEATURE = 3
_SCALE_STEPS = 2
_OFFSET_SD = 2.0  # a priori; where the scale hardly varies, the offset mimics the location
_FEWEST_TOGETHER = 100  # coordinates, since those fitted together are shrunk together
_WIDEST_WEIGHTS = 8.0  # in log scale about its mean, so that no one point decides a regression


def refit_level(
    level: Level, features: Floats, slope: Floats, log_scale: Floats, effective: float
) -> Level:
    """`slope` is pulled back through later levels, and `log_scale` is the last fit's.

    `effective` counts independent points.
    """
    parents, members = level.parents, level.members(features)
    shared, (widths, offset_width) = parents.shared(features), _widths(parents, effective)
    y, coupling = features[0, level.rows], level.coupling
    if isinstance(coupling, DenseCoupling):
        coupling = coupling.refitted(y, slope, shared[: widths[0]])
    if coupling:
        y, slope = coupling.decouple(y), coupling.pull_back(slope)

    on_shared = np.zeros((3, level.size, len(shared)))
    on_members = np.zeros((2, 2 * parents.n_members, level.size, 1))
    interactions = np.zeros((parents.n_members, level.size, max(widths[1:], default=1) - 1))
    for rows in pieces_of(level, y.shape[1]):
        multipliers = [None, *members[0, :, rows], *members[1, :, rows]]
        terms = [Term(own, width) for own, width in zip(multipliers, widths, strict=False)]
        fit = _Fit(y[rows], slope[rows], shared, terms, offset_width, effective)
        location, by_term, offset = fit.solve(
            log_scale[rows], 1 if is_long(level) else _SCALE_STEPS
        )
        for table, own in zip(on_shared, (location[0], by_term[0], offset), strict=True):
            table[rows, : own.shape[1]] = own
        for term, (own, rate) in enumerate(zip(location[1:], by_term[1:], strict=True)):
            on_members[:, term, rows] = own[:, :1], rate
            if own.shape[1] > 1:
                interactions[term, rows] = own[:, 1:]
    return replace(
        level,
        on_shared=on_shared.reshape(3 * level.size, -1),
        on_members=on_members.reshape(level.on_members.shape),
        interactions=interactions.reshape(len(level.interactions), interactions.shape[2]),
        coupling=coupling,
    )


def is_long(level: Level) -> bool:
    """Each step of its regressions is then dear, and shrinkage steadies it, so one is enough."""
    return level.size >= _FEWEST_TOGETHER / 2


def pieces_of(level: Level, n_points: int) -> list[slice]:
    """Of its own rows, to be fitted together."""
    count = -(-level.size // max(CACHED_NUMBERS // n_points, _FEWEST_TOGETHER))
    return chunks(level.size, -(-level.size // count))


def _widths(parents: Parents, effective: float) -> tuple[list[int], int]:
    """The richest terms that so many points can support: those of the location, and the offset."""
    linear, count = 1 + parents.n_globals, parents.n_members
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
        shared: Floats,
        terms: list[Term],
        offset_width: int,
        effective: float,
    ) -> None:
        self._centre = y.mean(axis=1, keepdims=True)
        self._y, self._slope, self._shared = y, slope, shared
        self._terms, self._offset_width = terms, offset_width
        self._scale_terms = [terms[0], *(Term(term.multiplier, 1) for term in terms[1:])]
        self._effective = effective

    def solve(self, log_scale: Floats, steps: int) -> tuple[list[Floats], list[Floats], Floats]:
        """From the last fit's log scale: the location and log scale by term, and the offset."""
        typical = log_scale.mean(axis=1, keepdims=True)
        log_scale = typical + (log_scale - typical).clip(-_WIDEST_WEIGHTS, _WIDEST_WEIGHTS)
        _, mean, weight, factor = self.location(np.exp(log_scale), 0.0)
        log_scale += 0.5 * np.log(factor)
        for _ in range(steps):
            by_term, log_scale = self.log_scale(mean, log_scale, weight)
        *location, offset = self.location(np.exp(log_scale), weight)[0]
        return location, by_term, offset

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
