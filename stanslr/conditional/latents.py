"""The split of a posterior into scales and latents, and the latents' density at given scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stanslr._arrays import Bools, Floats, Ints, chunks
from stanslr.structure.charts import Autoregression, Chart, Coordinates
from stanslr.structure.recurrence import Recurrence
from stanslr.targets.base import Target

_BATCH_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Latents:
    """All indices are the program's coordinates."""

    target: Target
    scales: Ints
    order: Ints
    n_fixed: int  # the first of `order`, which may meet any other
    units: Floats  # by coordinate of the program, about one sd given all the others
    is_multiplied: Bools  # likewise, whether it is non-centred, so that a scale multiplies it
    origin: Floats  # its value in a neck, where a scale is zero; NaN if it has none
    charts: Sequence[Chart]
    series: Sequence[Recurrence]  # innovations, which are seen as the series that they drive
    summed: Sequence[Ints]  # variables with a constraint on their sum
    has_correlations: bool  # among the scales

    @cached_property
    def owners(self) -> Ints:
        """By latent, a number for its variable."""
        starts = sorted(variable.start for variable in self.target.variables if variable.size)
        return np.searchsorted(starts, self.order, side="right")

    def rows_of(self, coordinates: Ints) -> Ints:
        rows = np.empty(self.target.dim, int)
        rows[self.order] = np.arange(len(self.order))
        return rows[coordinates]

    def reordered(self, others: Ints) -> Self:
        """With those after the fixed effects in this order."""
        fixed, rest = np.split(self.order, [self.n_fixed])
        return replace(self, order=np.append(fixed, rest[others]))

    def coordinates(self, series: Sequence[Chart] = ()) -> Coordinates:
        return Coordinates(np.append(self.scales, self.order), [*self.charts, *series])


class Evaluated(NamedTuple):
    """One point a column."""

    log_p: Floats
    by_scales: Floats
    by_latents: Floats


class Given:
    """The density at one value of the scales. Latents are in their units, one point a column."""

    def __init__(self, latents: Latents, scales: Floats, near: Floats) -> None:
        """`near` is any typical point of the program, at which to read the series' coefficients."""
        point = near.copy()
        point[latents.scales] = scales
        self.latents, self.scales, self.near = latents, scales, near
        self.phi = [each.coefficients(latents.target, point[None])[0] for each in latents.series]
        pairs = zip(latents.series, self.phi, strict=True)
        self._view = latents.coordinates([Autoregression(s.coordinates, phi) for s, phi in pairs])
        self._units = latents.units[latents.order, None]

    def latents_at(self, point: Floats) -> Floats:
        return np.asarray(self._view.from_program(point[None])[len(self.scales) :] / self._units)

    def points(self, values: Floats) -> Floats:
        scales = self.scales[:, None].repeat(values.shape[1], axis=1)
        return self._view.to_program(np.concatenate([scales, values * self._units]))

    def evaluate(self, values: Floats) -> Evaluated:
        count, n_points = len(self.scales), values.shape[1]
        log_p, gradients = np.empty(n_points), np.empty((count + len(values), n_points))
        for part in chunks(n_points, _BATCH_NUMBERS // len(values)):
            log_p[part], slopes = self.latents.target.evaluate(self.points(values[:, part]))
            gradients[:, part] = self._view.pull_back(slopes)
        gradients[count:] *= self._units
        return Evaluated(log_p, gradients[:count], gradients[count:])
