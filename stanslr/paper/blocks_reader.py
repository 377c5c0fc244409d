"""A block's natural parameters, read from the log density with all else held still.

Stan gives only the joint density. Where that is T(u)·η in a block, a few gradients (or, for a
discrete block, values) determine η exactly; elsewhere they give a secant approximation.
"""

from abc import ABC, abstractmethod

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.paper.families.base import ContinuousFamily, Family
from stanslr.paper.families.gaussian import Gaussian
from stanslr.paper.linalg import curvature
from stanslr.paper.linalg.split import Section, Split
from stanslr.targets.base import Target

_PULL_BACK_STEP = 1e-4


def section(target: Target, coordinates: Ints, points: Floats) -> Section:
    """The density in `coordinates`, with the others at each row of `points`."""
    others = np.ones(target.dim, bool)
    others[coordinates] = False
    return Split(target, np.flatnonzero(others), coordinates).at(points[:, others])


class Reader(ABC):
    """Probes the block around `anchor`; `anchor` and `scale` are (copies, width)."""

    def __init__(self, coordinates: Ints, anchor: Floats, scale: Floats) -> None:
        self.coordinates, self.anchor, self.scale = coordinates, anchor, scale

    @abstractmethod
    def read(self, target: Target, points: Floats) -> Floats:
        """η for each row of `points` and each copy; NaN where the program refused a probe."""


class GradientReader(Reader):
    """Solves ∇ log p = J'η + ∇h at two points, for every copy at once."""

    def __init__(
        self, family: ContinuousFamily, coordinates: Ints, anchor: Floats, scale: Floats
    ) -> None:
        # Beyond one unit of a log or logit, the statistics swamp one another.
        super().__init__(coordinates, anchor, scale if family.is_gaussian else scale.clip(max=1))
        signs = np.where(np.arange(anchor.shape[1]) % 2, -1.0, 1.0)
        offsets = np.stack([self.scale * signs, -self.scale * signs])
        self._probes = (anchor + offsets).reshape(2, -1)
        u = offsets if family.is_gaussian else anchor + offsets
        self._base = family.base_gradient(u)
        self._inverse = least_squares_inverse(family.jacobian(u), self.scale)

    def read(self, target: Target, points: Floats) -> Floats:
        probes = np.broadcast_to(self._probes, (len(points), *self._probes.shape))
        values, gradients = section(target, self.coordinates, points).evaluate(probes)
        slopes = gradients.reshape(len(points), *self._base.shape) - self._base
        natural: Floats = np.einsum("ckpd,npcd->nck", self._inverse, slopes)
        natural[~np.isfinite(values).all(axis=1)] = np.nan
        return natural

    def pull_back(self, target: Target, points: Floats, weights: Floats) -> Floats:
        """∇(weights·η) in every other coordinate, from four gradients however many they are."""
        moves = np.einsum("ckpd,nck->npcd", self._inverse, weights)
        longest = np.abs(moves / self.scale).max(axis=(1, 2, 3)).clip(min=1e-100)
        step = (_PULL_BACK_STEP / longest)[:, None, None]
        moves = step * moves.reshape(len(points), 2, -1)
        probes = np.concatenate([self._probes + moves, self._probes - moves], axis=1)
        gradients = target.evaluate(section(target, self.coordinates, points).points(probes))[1]
        gradients = gradients.reshape(len(points), 4, -1)
        return np.asarray(((gradients[:, :2] - gradients[:, 2:]) / (2 * step)).sum(axis=1))


class CurvatureReader(Reader):
    """A coupled Gaussian block, from one gradient and one more for each colour."""

    def __init__(self, family: Gaussian, coordinates: Ints, anchor: Floats, scale: Floats) -> None:
        super().__init__(coordinates, anchor, scale)
        self._family = family

    def read(self, target: Target, points: Floats) -> Floats:
        held = section(target, self.coordinates, points)
        x = np.tile(self.anchor.ravel(), (len(points), 1))
        values, gradients = held.evaluate(x[:, None])
        layout, steps = self._family.layout, self.scale.ravel()
        entries = curvature.precision(held, layout, x, gradients[:, 0], steps)
        gradients = gradients.reshape(len(points), *self.anchor.shape)
        natural = self._family.from_curvature(np.zeros_like(gradients), gradients, entries)
        natural[~np.isfinite(values[:, 0])] = np.nan
        return natural


class ValueReader(Reader):
    """Log odds of a discrete block, by changing one copy at a time."""

    def __init__(self, family: Family, coordinates: Ints, anchor: Floats, scale: Floats) -> None:
        super().__init__(coordinates, anchor, scale)
        self._categories = family.space.categories

    def read(self, target: Target, points: Floats) -> Floats:
        """Other copies stay at their values in `points`."""
        values = np.empty((len(points), len(self.coordinates), self._categories))
        values[:] = target.log_density(points)[:, None, None]
        rows = np.arange(len(points))
        for copy, coordinate in enumerate(self.coordinates):
            changed = points.copy()
            for _ in range(self._categories - 1):
                changed[:, coordinate] = (changed[:, coordinate] + 1) % self._categories
                values[rows, copy, changed[:, coordinate].astype(int)] = target.log_density(changed)
        # An impossible category gets odds that are never drawn, and stay finite.
        log_odds: Floats = np.maximum(values - values.max(axis=2, keepdims=True), -50)
        return log_odds[..., 1:] - log_odds[..., :1]


def reader_for(family: Family, coordinates: Ints, anchor: Floats, scale: Floats) -> Reader:
    if isinstance(family, Gaussian) and (family.is_joint or family.layout.n_colours > 1):
        return CurvatureReader(family, coordinates, anchor, scale)
    if isinstance(family, ContinuousFamily):
        return GradientReader(family, coordinates, anchor, scale)
    return ValueReader(family, coordinates, anchor, scale)


def least_squares_inverse(jacobians: Floats, scale: Floats) -> Floats:
    """From J (probes, copies, statistics, width), the map from gradients to each copy's η."""
    probes, copies, k, width = jacobians.shape
    design = (jacobians * scale[:, None]).transpose(1, 2, 0, 3).reshape(copies, k, -1)
    lengths = np.linalg.norm(design, axis=2, keepdims=True).clip(min=1e-300)
    design = design / lengths
    inverse = np.linalg.solve(design @ design.mT + 1e-15 * np.eye(k), design) / lengths
    return np.asarray(inverse.reshape(copies, k, probes, width) * scale[:, None, None])
