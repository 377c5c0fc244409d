"""The Gaussian that Newton's method gives for x, at a batch of θ."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Bools, Floats, Rows
from stanslr.paper.linalg import arrowhead, curvature
from stanslr.paper.linalg.arrowhead import Factor
from stanslr.paper.linalg.layout import Layout
from stanslr.paper.linalg.split import Section
from stanslr.saved.laplace.basis import PrecisionBasis

_MOST_HALVINGS = 30
_MOST_CHORD_STEPS = 8
_MOST_RESCALINGS = 5
_WIDEST_SCALE = 1e20


@dataclass
class Gaussians:
    """N(mean, (L L')⁻¹) for each θ."""

    mean: Floats
    factor: Factor
    peak: Floats  # log p at the mean by the quadratic model; -inf where the program refused
    converged: Bools

    def put(self, rows: Rows, other: "Gaussians") -> None:
        self.mean[rows], self.peak[rows] = other.mean, other.peak
        self.converged[rows] = other.converged
        self.factor.put(rows, other.factor)


class Newton:
    """Finds conditional modes. Its answer is a fixed function of θ."""

    def __init__(self, layout: Layout, scale: Floats) -> None:
        self.layout = layout
        self.scale = scale  # typical conditional standard deviations
        self.basis: PrecisionBasis | None = None
        self.quadratic = False  # log p is exactly quadratic in x, so any step size is exact

    @property
    def basis_tolerance(self) -> float:
        return 1e-6 if self.quadratic else 0.03 * max(1.0, self.layout.size / 1000)

    @property
    def difference_step(self) -> float:
        """In conditional standard deviations."""
        return 1.0 if self.quadratic else 1e-6 if self.layout.size > 1000 else 1e-5

    @property
    def takes_chord_steps(self) -> bool:
        """Whether steps by an old factor cost less than measuring a new one."""
        return not self.quadratic and self.layout.n_colours > 2

    def precision(self, section: Section, x: Floats, gradient: Floats, scale: Floats) -> Floats:
        return curvature.precision(section, self.layout, x, gradient, scale * self.difference_step)

    def factorize(self, entries: Floats) -> Factor:
        return arrowhead.factorize(self.layout, entries, _floor(self.scale))

    def measure(self, section: Section, x: Floats, gradients: Floats, scale: Floats) -> Floats:
        """Precisions, with `scale` matched to them in place, so that units do not matter."""
        entries = self.precision(section, x, gradients, scale)
        for _ in range(_MOST_RESCALINGS):
            curvatures = np.abs(arrowhead.diagonal(self.layout, entries))
            matched = np.maximum(curvatures, _WIDEST_SCALE**-2) ** -0.5
            ratio = np.clip(matched / scale, 1e-3, 1e3)
            # A slope that is steep over this step yet has not bent is truly straight.
            ratio[(curvatures == 0) & (np.abs(gradients) * scale > 1)] = 1
            scale *= ratio
            rows = np.flatnonzero((np.abs(np.log10(ratio)) > 2.5).any(axis=1))
            if not len(rows):
                break
            entries[rows] = self.precision(
                section.take(rows), x[rows], gradients[rows], scale[rows]
            )
        return entries

    def solve(
        self, section: Section, start: Floats, tolerance: float, most_steps: int
    ) -> Gaussians:
        """Step until no whitened coordinate would move by more than `tolerance`."""
        x = start.copy()
        values, gradients = (part[:, 0] for part in section.evaluate(x[:, None]))
        scale = np.tile(self.scale, (len(x), 1)) if self.basis is None else self.scale
        rows = np.arange(len(x))
        result: Gaussians | None = None
        for remaining in reversed(range(most_steps)):
            factor = self._factor(section, x, gradients, scale)
            white = factor.whiten(gradients[:, None])
            step, gain = factor.correlate(white)[:, 0], 0.5 * np.square(white).sum(axis=(1, 2))
            done = np.abs(white).max(axis=(1, 2)) <= tolerance
            mean, peak = x + step * done[:, None], values + np.where(done, gain, 0)
            latest = Gaussians(mean, factor, peak, done & np.isfinite(values))
            if result is None:
                result = latest
            else:
                result.put(rows, latest)
            going = ~done & np.isfinite(values)
            if not (going.any() and remaining):
                break
            section, factor = section.take(going), factor.take(going)
            x, values, gradients, rows = x[going], values[going], gradients[going], rows[going]
            before = values.copy()
            _line_search(section, x, values, gradients, step[going], gain[going])
            # At a kink the steps keep their size and gain nothing.
            moved = values - before > 1e-3 * np.minimum(gain[going], 1)
            if not moved.any():
                break
            self._chord_steps(section, factor, x, values, gradients, tolerance)
            section, scale = section.take(moved), scale[going][moved] if scale.ndim > 1 else scale
            x, values, gradients, rows = x[moved], values[moved], gradients[moved], rows[moved]
        assert result is not None
        return result

    def _factor(self, section: Section, x: Floats, gradients: Floats, scale: Floats) -> Factor:
        if self.basis is None:
            entries = self.measure(section, x, gradients, scale)
            self._bound_straight_slopes(entries, x, gradients, scale)
            return arrowhead.factorize(self.layout, entries, _floor(scale))
        factor, known = self.basis.identify(
            section, x, gradients, _floor(self.scale), self.basis_tolerance
        )
        if not known.all():
            entries = self.precision(section.take(~known), x[~known], gradients[~known], scale)
            exact = self.factorize(entries)
            factor.put(~known, exact)
        return factor

    def _bound_straight_slopes(
        self, entries: Floats, x: Floats, gradients: Floats, scale: Floats
    ) -> None:
        """Far out in a logistic's tail there is no curvature: step by about x's own size."""
        reach = np.abs(x) + self.scale
        curvatures = np.abs(arrowhead.diagonal(self.layout, entries))
        straight = curvatures * reach < 1e-14 * np.abs(gradients)
        if straight.any():
            band, _, corner = arrowhead.unpack(self.layout, entries)
            added = np.where(straight, np.abs(gradients) / reach, 0)
            band[:, :, 0] += added[:, : self.layout.n_band]
            np.einsum("bii->bi", corner)[:] += added[:, self.layout.n_band :]
            scale[straight] = reach[straight]

    def _chord_steps(
        self,
        section: Section,
        factor: Factor,
        x: Floats,
        values: Floats,
        gradients: Floats,
        tolerance: float,
    ) -> None:
        """Steps by an old factor, in place, while they shrink quickly."""
        if not self.takes_chord_steps:
            return
        last = np.where(np.isfinite(values) & ~factor.repaired, np.inf, 0)
        for _ in range(_MOST_CHORD_STEPS):
            white = factor.whiten(gradients[:, None])
            size = np.abs(white).max(axis=(1, 2))
            rows = np.flatnonzero((size > 0.5 * tolerance) & (size < 0.7 * last))
            if not len(rows):
                return
            trial = x[rows, None] + factor.correlate(white)[rows]
            new_values, new_gradients = section.take(rows).evaluate(trial)
            better = new_values[:, 0] > values[rows]
            rows = rows[better]
            x[rows], values[rows] = trial[better, 0], new_values[better, 0]
            gradients[rows] = new_gradients[better, 0]
            last = np.zeros(len(x))
            last[rows] = size[rows]


def _floor(scale: Floats) -> Floats:
    return 1e-8 / np.square(scale)


def _line_search(
    section: Section, x: Floats, values: Floats, gradients: Floats, step: Floats, gain: Floats
) -> None:
    """Move each row in place: shorten until it climbs, or lengthen while the slope holds."""
    origin, start_values = x.copy(), values.copy()
    length = np.ones(len(x))
    moved = np.zeros(len(x), bool)
    rows = np.arange(len(x))
    for attempt in range(_MOST_HALVINGS):
        trial = origin[rows] + length[rows, None] * step[rows]
        new_values, new_gradients = (p[:, 0] for p in section.take(rows).evaluate(trial[:, None]))
        needed = start_values[rows] + 1e-4 * length[rows] * np.minimum(gain[rows], 1e3)
        better = (new_values >= needed) & (new_values > values[rows])
        won = rows[better]
        x[won], values[won], gradients[won] = (
            trial[better],
            new_values[better],
            new_gradients[better],
        )
        steep = (new_gradients * step[rows]).sum(axis=1) > 0.5 * gain[rows]
        longer = better & steep & (length[rows] >= 1) & (gain[rows] > 1)
        shorter = ~better & ~moved[rows]
        moved[won] = True
        length[rows] *= np.where(longer, 2.0, 0.4 if attempt < 4 else 0.1)
        rows = rows[longer | shorter]
        if not len(rows):
            break
