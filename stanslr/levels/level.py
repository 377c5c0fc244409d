"""One level: coordinates that are drawn together, given the levels before them.

    y = location + scale·(offset + spline(w)),   x = M⁻¹y

The location, log scale and offset are linear in features of the globals and of the earlier members
of the coordinate's own group. The scale undoes a funnel, and the offset a non-centred product.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stanslr._arrays import Floats, Ints, column_sums
from stanslr.levels.coupling import DenseCoupling, SparseCoupling
from stanslr.levels.predictor import Term
from stanslr.levels.shape import Shape

CACHED_NUMBERS = 40_000  # an array of this size stays in the processor's cache
_ALL = slice(None)


@dataclass(frozen=True)
class Features:
    """The parents at some points. A bend is √(1 + v²): curved in the bulk, and straight beyond."""

    shared: Floats  # 1, the standardised globals, and the bends of the first few
    members: Floats  # (parents, coordinates, points), standardised
    member_bends: Floats

    @cached_property
    def multipliers(self) -> list[Floats]:
        return [*self.members, *self.member_bends] if len(self.members) else []

    def location_terms(self, widths: list[int]) -> list[Term]:
        """The shared features, then each member, then each member's bend."""
        multipliers = [None, *self.multipliers]
        return [Term(own, width) for own, width in zip(multipliers, widths, strict=False)]


@dataclass(frozen=True)
class Parents:
    """Which rows a level depends on, and the centres and widths that standardise them."""

    n_globals: int  # the first rows
    n_curved: int  # of those, the ones that may act nonlinearly
    members: Ints  # (parents, coordinates)
    global_centre: Floats
    global_width: Floats
    member_centre: Floats
    member_width: Floats

    def features(self, x: Floats, rows: slice = _ALL) -> Features:
        shared = np.empty((1 + self.n_globals + self.n_curved, x.shape[1]), x.dtype)
        shared[0] = 1
        v = shared[1 : 1 + self.n_globals]
        np.divide(x[: self.n_globals] - self.global_centre, self.global_width, out=v)
        np.sqrt(1 + np.square(v[: self.n_curved]), out=shared[1 + self.n_globals :])
        if not len(self.members):
            return Features(shared, self.member_centre, self.member_centre)
        members = x.take(self.members[:, rows], axis=0)
        members -= self.member_centre[:, rows]
        members /= self.member_width[:, rows]
        bends = np.square(members)
        bends += 1
        return Features(shared, members, np.sqrt(bends, out=bends))


@dataclass(frozen=True)
class Evaluation:
    """What a level computed at some points, kept for its pull-back."""

    features: Features
    location_slopes: list[Floats]  # by member
    scale: Floats
    standardised: Floats  # (y - location) / scale
    log_slope: Floats  # of the spline
    log_slope_rate: Floats
    log_det: Floats  # by point


@dataclass(frozen=True)
class Level:
    start: int
    stop: int
    parents: Parents
    location: list[Floats]  # by term: (coordinates, shared features)
    log_scale: list[Floats]
    offset: Floats
    shape: Shape
    coupling: DenseCoupling | SparseCoupling | None

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    def conditional(self, features: Features) -> tuple[Floats, Floats, Floats, list[Floats]]:
        """The location, log scale and offset, and the location's slope in each multiplier."""
        shared = features.shared
        location, *slopes = (_times(own, shared) for own in self.location)
        for slope, own in zip(slopes, features.multipliers, strict=False):
            location += slope * own
        offset = _times(self.offset, shared)
        return location, self.log_scale_at(features), offset, [*slopes]

    def log_scale_at(self, features: Features, rows: slice = _ALL) -> Floats:
        first, *rates = self.log_scale
        log_scale = _times(first[rows], features.shared)
        for rate, own in zip(rates, features.multipliers, strict=False):
            log_scale += rate[rows] * own
        return log_scale

    def _log_det(self, log_slopes: Floats) -> Floats:
        return column_sums(log_slopes) + (self.coupling.log_det if self.coupling else 0)

    def push(self, w: Floats, x: Floats) -> Evaluation:
        """Fill this level's rows of `x`, whose earlier rows are filled."""
        features = self.parents.features(x)
        location, log_scale, offset, slopes = self.conditional(features)
        standardised, log_slope, rate = self.shape.forward(w[self.rows])
        standardised += offset
        scale = np.exp(log_scale)
        location += scale * standardised
        x[self.rows] = self.coupling.couple(location) if self.coupling else location
        log_scale += log_slope
        log_det = self._log_det(log_scale)
        return Evaluation(features, slopes, scale, standardised, log_slope, rate, log_det)

    def invert(self, x: Floats, w: Floats) -> Evaluation:
        """Fill this level's rows of `w`."""
        features = self.parents.features(x)
        location, log_scale, offset, slopes = self.conditional(features)
        y = self.coupling.decouple(x[self.rows]) if self.coupling else x[self.rows]
        scale = np.exp(log_scale)
        standardised = (y - location) / scale
        w[self.rows], log_slope, rate = self.shape.inverse(standardised - offset)
        log_det = self._log_det(log_scale + log_slope)
        return Evaluation(features, slopes, scale, standardised, log_slope, rate, log_det)

    def pull_back(self, at: Evaluation, gradient: Floats) -> Floats:
        """The gradient in w, Jacobian included. Adds this level's share to its parents' rows."""
        own = gradient[self.rows]
        by_location = self.coupling.pull_back(own).astype(own.dtype) if self.coupling else own
        by_offset = by_location * at.scale
        parents, features = self.parents, at.features
        if parents.n_globals or len(parents.members):
            by_log_scale = by_offset * at.standardised
            by_log_scale += 1
            by_shared = np.zeros_like(features.shared)
            for table, cotangent in (
                (self.location[0], by_location),
                (self.log_scale[0], by_log_scale),
                (self.offset, by_offset),
            ):
                by_shared[: table.shape[1]] += np.dot(table.T, cotangent)
            count = len(parents.members) if at.location_slopes else 0
            for j in range(count):
                member, table = features.members[j], self.location[1 + j]
                by_shared[: table.shape[1]] += np.dot(table.T, by_location * member)
                by_member, by_bend = (
                    by_location * at.location_slopes[k] + by_log_scale * self.log_scale[1 + k]
                    for k in (j, count + j)
                )
                by_member += by_bend * member / features.member_bends[j]
                first = parents.members[j, 0]
                gradient[first : first + len(member)] += by_member / parents.member_width[j]
            linear, curved = 1 + parents.n_globals, slice(1, 1 + parents.n_curved)
            by_shared[curved] += (
                by_shared[linear:] * features.shared[curved] / features.shared[linear:]
            )
            gradient[: parents.n_globals] += by_shared[1:linear] / parents.global_width
        by_offset *= np.exp(at.log_slope)
        by_offset += at.log_slope_rate
        return by_offset


def _times(table: Floats, shared: Floats) -> Floats:
    return np.dot(table, shared[: table.shape[1]])  # type: ignore[no-any-return]  # `@` is slower
