"""Fit one level to points and the gradients of log p at them.

This is the paper's gradient estimator, read as maximum likelihood with a control variate: each
estimating equation adds β times a term of Stein's identity, whose mean under the posterior is zero.
Where the level is exact, β is 1 and the fit has no noise. Where the gradient is noisy, β falls and
the points decide. Either way the level matches the posterior's moments.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Bools, Floats, chunks
from stanslr.levels.coupling import DenseCoupling
from stanslr.levels.level import CACHED_NUMBERS, Level
from stanslr.levels.predictor import LeastSquares, Term, predict
from stanslr.levels.regressed import Regressed
from stanslr.levels.support import MOST_GROWTH, Support, squared_correlation

_POINTS_A_FEATURE = 1.5  # each point gives a slope as well as a place
_SCALE_STEPS = 2  # of Newton's, since a deep funnel is far from quadratic
_FEWEST_TOGETHER = 100  # coordinates, since those fitted together are shrunk together
_NEAR, _FAR = 1.5, 3.0  # standard deviations of the points, that a location may move from them
_BARRED = 1e12  # a ridge that holds a coefficient at zero
_WIDEST = 8.0  # a log scale about its mean, so that no one point decides a regression
# Prior sds of coefficients. In the bulk the location can mimic factor·offset, but only that product
# follows a non-centred effect into the tails, so it is given the benefit of the doubt.
_LOCATION_SD, _OFFSET_SD, _OFFSET_INTERCEPT_SD = 0.5, 2.0, 10.0
_TILT_SD = 0.15  # of the log factor's, about the log scale's


class _Widths(NamedTuple):
    """How many of the shared features each term multiplies."""

    location: list[int]  # 1, then each member, then each member's bend
    scale: int
    offset: int
    tilt: int  # none, if the factor must stay the scale
    is_global: bool = False
    barred: Bools | None = None  # globals that only the sites and the offset may use


def refit_level(
    level: Regressed, features: Floats, slope: Floats, logs: Floats, support: Support
) -> Regressed:
    """`slope` is pulled back through later levels, and `logs` are the last fit's."""
    parents, members = replace(level.parents, products=None), level.members(features)
    widths = _widths(level, support.effective)
    y, coupling, shared = features[0, level.rows], level.coupling, parents.shared(features)
    if isinstance(coupling, DenseCoupling):
        coupling = coupling.refitted(y, slope, shared[: widths.location[0]], support)
    if coupling:
        y, slope = coupling.decouple(y), coupling.pull_back(slope)

    signal = level.signal(features)
    known = signal.logs if signal else np.zeros((2, level.size, 1))
    logs = np.broadcast_to(logs.mean(axis=2, keepdims=True), logs.shape) if signal else logs
    on_shared = np.zeros((4, level.size, len(shared)))
    on_members = np.zeros((3 + bool(level.sites), 2 * parents.n_members, level.size, 1))
    interactions = np.zeros(
        (parents.n_members, level.size, max(widths.location[1:], default=1) - 1)
    )
    for rows in pieces_of(level, y.shape[1]):
        fit = _Fit(y[rows], slope[rows], shared, members[:, :, rows], widths, support)
        location, by_scale, by_factor, (offset, *by_members) = fit.solve(
            logs[:, rows].astype(float), known[:, rows], 1 if is_long(level) else _SCALE_STEPS
        )
        for member, own in enumerate(by_members):
            on_members[3, member, rows] = own
        for table, own in zip(
            on_shared, (location[0], by_scale[0], by_factor[0], offset), strict=True
        ):
            table[rows, : own.shape[1]] = own
        for term, (own, *rates) in enumerate(
            zip(location[1:], by_scale[1:], by_factor[1:], strict=True)
        ):
            on_members[:3, term, rows] = own[:, :1], *rates
            if own.shape[1] > 1:
                interactions[term, rows] = own[:, 1:]
    return replace(
        level,
        parents=parents,
        on_shared=on_shared.reshape(4 * level.size, -1),
        on_members=on_members.reshape(len(on_members), 2, parents.n_members, level.size, 1),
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


def points_needed(level: Regressed) -> int:
    """For the richest terms."""
    parents = level.parents
    linear, scales, count = 1 + parents.n_globals, 1 + parents.n_curved, parents.n_members
    return int(_POINTS_A_FEATURE * (2 * linear + (2 + count) * scales + 3 * count))


def _widths(level: Regressed, effective: float) -> _Widths:
    """The richest terms that so many points can support."""
    parents = level.parents
    linear, count = 1 + parents.n_globals, parents.n_members
    curved, scales, plain = linear + parents.n_curved, 1 + parents.n_curved, [1] * count
    if level.sites and len(level.sites.local_exponents):
        return _Widths([1], 1, 1, 0)  # a scale is large so rarely that any further term is noise
    if level.sites and effective >= _POINTS_A_FEATURE * (2 * linear + count):
        # At a small scale it must be the prior exactly, so all else acts through the offset.
        offset = curved if effective >= _POINTS_A_FEATURE * (linear + curved + count) else linear
        return _Widths([linear], linear, offset, 0, barred=level.sites.is_scale)
    room, has_parents = int(effective / _POINTS_A_FEATURE), linear + count > 1
    for widths in ([curved, *[scales] * count, *plain], [curved, *plain, *plain]):
        if (spare := room - sum(widths) - linear) >= 0:
            can_tilt = scales + count > 1 and spare >= scales + 2 * count
            is_global = level.start == parents.n_curved and not is_long(level)
            return _Widths(widths, curved, linear * has_parents, scales * can_tilt, is_global)
    if count >= room:
        return _Widths([1], 1, 0, 0)
    # A group's own members matter most, and then the globals in their order.
    width = min(max(room - 2 * count, 1), linear)
    has_offset = width + 2 * count < room and has_parents
    return _Widths([width, *plain, *plain], width, int(has_offset), 0)


class _Location(NamedTuple):
    coefficients: list[Floats]  # by term
    offset: list[Floats]
    tilt: list[Floats]
    mean: Floats
    weight: Floats  # β
    explained: Floats  # the share of the gradient's variance
    variance_ratio: Floats  # by which the squared scale should change


class _Fit:
    """The regressions of a level's location and scale, which alternate."""

    def __init__(
        self,
        y: Floats,
        slope: Floats,
        shared: Floats,
        members: Floats,
        widths: _Widths,
        support: Support,
    ) -> None:
        self._centre, self._variance = y.mean(axis=1, keepdims=True), y.var(axis=1, keepdims=True)
        self._y, self._slope, self._shared = y, slope, shared
        self._widths, self._support, self._effective = widths, support, support.effective
        multipliers = [None, *members[0], *members[1]]
        self._terms = [Term(*pair) for pair in zip(multipliers, widths.location, strict=False)]
        self._offset_members = [] if widths.barred is None else list(members[0])
        self._bar = np.zeros(len(shared))
        if widths.barred is not None:
            self._bar[1 + np.flatnonzero(widths.barred)] = _BARRED
        by_members = (Term(term.multiplier, 1) for term in self._terms[1:])
        self._scale_terms = [Term(None, widths.scale, self._bar[: widths.scale]), *by_members]

    def solve(
        self, logs: Floats, known: Floats, steps: int
    ) -> tuple[list[Floats], list[Floats], list[Floats], list[Floats]]:
        """From the last fit's logs: the location, log scale, log factor and offset by term.

        `known` is the part of the logs that the sites give.
        """
        self._known = known
        typical = logs.mean(axis=2, keepdims=True)
        log_scale, log_factor = typical[0] + (logs - typical).clip(-_WIDEST, _WIDEST)
        log_scale += known[0] - (level := known[0].mean(axis=1, keepdims=True))
        log_factor += known[1] - level
        explained = 0.0 if self._widths.barred is None else 0.99  # sites are often exact
        first = self._location(self._y, np.exp(log_scale), np.exp(log_factor), explained)
        log_scale += 0.5 * np.log(first.variance_ratio)
        for _ in range(steps):
            by_scale, log_scale = self._log_scale(first, log_scale)
        by_factor = by_scale
        scale, factor = np.exp(log_scale), np.exp(log_scale + known[1] - known[0])
        if self._widths.tilt:
            by_factor, log_factor = self._log_factor(first, by_scale, scale, log_factor)
            factor = np.exp(log_factor)
        last = self._location(self._y, scale, factor, first.explained)
        return last.coefficients, by_scale, by_factor, last.offset

    def _log_factor(
        self, first: _Location, by_scale: list[Floats], scale: Floats, log_factor: Floats
    ) -> tuple[list[Floats], Floats]:
        """A Gauss-Newton step. It has no bends in the globals, since a product has none."""
        factor, width = np.exp(log_factor), self._widths.tilt
        terms = [Term(None, width), *self._scale_terms[1:]]
        prior = [by_scale[0][:, :width].copy(), *by_scale[1:]]
        gap = predict(prior, terms, self._shared) + self._known[1] - log_factor
        prior[0][:, :1] -= (mean_gap := gap.mean(axis=1, keepdims=True))
        part = factor * (first.offset[0] @ self._shared[: self._widths.offset])
        slopes = [(part * (1 if t.multiplier is None else t.multiplier), t.width) for t in terms]
        y = self._y - part * (gap - mean_gap)
        tilt = self._location(y, scale, factor, first.explained, slopes).tilt
        coefficients = [own + more for own, more in zip(prior, tilt, strict=True)]
        return coefficients, predict(coefficients, terms, self._shared) + self._known[1]

    def _location(
        self,
        y: Floats,
        scale: Floats,
        factor: Floats,
        explained: Floats | float,
        slopes: Sequence[tuple[Floats, int]] = (),
    ) -> _Location:
        """`slopes` are those of factor·offset in the log factor's coefficients."""
        weights = scale**-2
        unit = weights.mean(axis=1, keepdims=True) ** -0.5
        # The priors are in units of the marginal width, which on a ridge is far above `unit`.
        # But a latent's location must not compete with its offset.
        plain, own = (1.001 - explained) / self._effective, len(self._terms)
        ridge = plain * np.minimum(unit**2 / self._variance, 1)
        for_location = ridge if self._widths.is_global else plain
        width, offset_width = self._terms[0].width, self._widths.offset
        location_ridge = (np.arange(width) > 0) / _LOCATION_SD**2 * for_location + self._bar[:width]
        offset_sd = np.where(np.arange(offset_width), _OFFSET_SD, _OFFSET_INTERCEPT_SD)
        terms = [
            Term(None, width, location_ridge),
            *self._terms[1:],
            Term(factor / unit, offset_width, ridge / offset_sd**2),
            *(
                Term(factor * member / unit, 1, ridge / _OFFSET_SD**2)
                for member in self._offset_members
            ),
            *(Term(slope / unit, count, ridge / _TILT_SD**2) for slope, count in slopes),
        ]
        responses = (y - self._centre) / unit, self._slope / weights / unit
        fit = LeastSquares(terms, self._shared, weights, responses)
        count = scale.shape[1]
        moments = fit.residual_moments * count / (count - fit.n_features)
        second, cross, third = moments[:, 0, :1], -moments[:, 0, 1:], moments[:, 1, 1:]
        weight = self._support.weight(second, cross, third)
        ratio = self._support.variance(second, cross, third)
        lever = weight * ratio
        noise = np.maximum(second - 2 * lever * cross + lever**2 * third, 0) / self._effective
        # In units of the new scale, where the level's coordinates are comparable.
        size = np.sqrt(ratio)
        projection = (fit.projections[:, 0] + lever * fit.projections[:, 1]) / size
        explained = squared_correlation(second, cross, third)
        # Only a gradient that is linear in the point can be followed far from the points.
        reach = (_NEAR + _FAR * explained**4) * np.sqrt(self._variance) / unit / size
        projection[:, :1] = projection[:, :1].clip(-reach, reach)
        found = [size * c for c in fit.coefficients(projection, (noise / ratio)[:, 0])]
        mean = self._centre + unit * predict(found, terms, self._shared)
        coefficients = [unit * table for table in found[:own]]
        coefficients[0][:, :1] += self._centre
        edge = own + 1 + len(self._offset_members)
        offset, tilt = found[own:edge], found[edge:]
        return _Location(coefficients, offset, tilt, mean, weight, explained, ratio)

    def _log_scale(self, first: _Location, log_scale: Floats) -> tuple[list[Floats], Floats]:
        """A Newton step, which balances the squared residual against what it should be."""
        deviation, weight = self._y - first.mean, first.weight
        observed = np.square(deviation * np.exp(-log_scale))
        expected = 1 - weight - weight * deviation * self._slope
        weights = observed + np.abs(expected) + 1e-12
        step = (observed - expected) / weights
        if (
            self._support.from_q
        ):  # where q must first grow, its draws cannot tell how the scale varies
            step *= first.explained**2 * (first.variance_ratio < MOST_GROWTH**2 / 2)
        working = log_scale - self._known[0]
        working += step - (typical := working.mean(axis=1, keepdims=True))
        fit = LeastSquares(self._scale_terms, self._shared, weights, [working])
        share = weights / weights.mean(axis=1, keepdims=True)
        noise = np.square(share * step).mean(axis=1) / self._effective
        coefficients = fit.coefficients(fit.projections[:, 0], noise)
        coefficients[0][:, :1] += typical
        return coefficients, predict(coefficients, self._scale_terms, self._shared) + self._known[0]
