"""The Laplace marginal of θ, and its mode.

The joint mode is no use as a start: in a centred hierarchy it lies at scale zero.
"""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.approximation.laplace import Gaussians, Newton
from stanslr.inference.laplace.leaves import has_leaves, laplace_error
from stanslr.structure.arrowhead import positive_definite
from stanslr.structure.split import Section, Split

_STENCIL = 0.6  # the width of a difference, in standard deviations
_REACH = 20.0  # the longest first step, in differences
_FURTHEST = 6.0  # that lengthening a step may move a coordinate, beyond its own size
_MOST_STEPS = 60
_MOST_NEWTON_STEPS = 60
_CHUNK_ENTRIES = 500_000


@dataclass(frozen=True)
class Peak:
    """A value of θ, with the Gaussian of x there."""

    theta: Floats
    gaussian: Gaussians  # one row
    height: float


@dataclass(frozen=True)
class Marginal:
    """log ∫ p(x, θ) dx by Laplace's method, with each conditional mode found in full."""

    split: Split
    newton: Newton
    precision: float = 0.03  # of a conditional mode, in standard deviations
    exact_leaves: bool = False  # dearer, and safe where the latents are far from Gaussian

    def _heights(self, section: Section, found: Gaussians) -> Floats:
        heights = found.log_marginal
        if self.exact_leaves and has_leaves(self.newton.layout) and not self.newton.quadratic:
            heights = heights + laplace_error(section, found)
        return np.where(np.isfinite(heights), heights, -np.inf)

    @property
    def _tolerance(self) -> float:
        return 30.0 if self.newton.quadratic else self.precision

    def at(self, theta: Floats, x: Floats) -> Peak:
        section = self.split.at(theta[None])
        found = self.newton.solve(section, x[None], self._tolerance, _MOST_NEWTON_STEPS)
        return Peak(theta, found, float(self._heights(section, found)[0]))

    def near(
        self, peak: Peak, thetas: Floats, starts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Heights and conditional modes at each row, starting from the peak's by default."""
        modes = np.tile(peak.gaussian.mean, (len(thetas), 1)) if starts is None else starts.copy()
        heights = np.empty(len(thetas))
        for rows in self._chunks(len(thetas)):
            section, found = self._solve_near(peak, thetas[rows], modes[rows])
            heights[rows], modes[rows] = self._heights(section, found), found.mean
        return heights, modes

    def gaussians_near(self, peak: Peak, thetas: Floats) -> Gaussians:
        found = peak.gaussian.take(np.zeros(len(thetas), int))
        for rows in self._chunks(len(thetas)):
            found.put(rows, self._solve_near(peak, thetas[rows], found.mean[rows])[1])
        return found

    def _chunks(self, count: int) -> list[slice]:
        return chunks(count, _CHUNK_ENTRIES // self.newton.layout.n_entries)

    def _solve_near(self, peak: Peak, thetas: Floats, starts: Floats) -> tuple[Section, Gaussians]:
        section, nearby = self.split.at(thetas), None
        if self.newton.takes_chord_steps:
            nearby = peak.gaussian.factor.take(np.zeros(len(thetas), int))
        return section, self.newton.solve(section, starts, self._tolerance, 20, nearby)


def climb(marginal: Marginal, peak: Peak) -> tuple[Peak, Floats]:
    """Newton's method on differences of about one sd. Returns the mode and its covariance."""
    dim = len(peak.theta)
    if not dim:
        return peak, np.empty((0, 0))
    axes: Floats = 0.1 * np.eye(dim)
    reach = _REACH
    for iteration in range(_MOST_STEPS):
        # Cross terms cost dim² conditionals, and rotate the axes so that they are seldom needed.
        full = dim <= 3 or (dim <= 12 and iteration % 3 == 2)
        slope, curvature, drift = _differences(marginal, peak, axes, full=full)
        values, vectors = np.linalg.eigh(positive_definite(curvature, 1e-6))
        step = vectors @ (vectors.T @ slope / values)
        gain = 0.5 * slope @ step
        step *= min(1.0, reach / max(np.abs(step).max(), 1e-300))
        moved, length = _line_search(marginal, peak, axes @ step, step @ drift, slope @ step)
        settled = moved.height - peak.height < 0.1 and (gain < 0.1 or not length)
        peak = moved
        if not length and not peak.gaussian.converged[0] and iteration:
            break  # x has no mode here, so the differences are noise
        if settled and values.min() > 0.02 and values.max() < 8 and (full or dim > 12):
            axes = _STENCIL * axes @ vectors / np.sqrt(values)
            break
        at_reach = np.abs(step).max() >= 0.99 * reach
        reach = min(max(reach * length, 2.0), 1e3) if at_reach else _REACH
        axes = axes @ vectors * np.clip(_STENCIL / np.sqrt(values), 0.03, 4)
        if iteration > 11 and (settled or dim > 12):
            break
        if not settled:
            axes = _within_reach(axes, peak.theta)
    return peak, axes @ axes.T / _STENCIL**2


def _within_reach(axes: Floats, theta: Floats) -> Floats:
    """Far from the mode the surface is not quadratic, so look no further than θ's own size."""
    allowed = np.maximum(0.5, 0.2 * np.abs(theta))[:, None]
    return np.asarray(axes / np.maximum((np.abs(axes) / allowed).max(axis=0), 1))


def _differences(
    marginal: Marginal, peak: Peak, axes: Floats, *, full: bool
) -> tuple[Floats, Floats, Floats]:
    """Slope, curvature and the conditional mode's drift, in units of the columns of `axes`."""
    dim = len(axes)
    first, second = np.triu_indices(dim if full else 0, 1)
    moves = np.concatenate([axes.T, -axes.T, axes.T[first] + axes.T[second]])
    heights, modes = marginal.near(peak, peak.theta + moves)
    drops = (peak.height - heights[: 2 * dim]).reshape(2, dim)
    refused = ~np.isfinite(drops)
    drops = np.where(refused, np.abs(np.where(refused, 50.0, drops))[::-1] + 4, drops)
    slope, curvature = (drops[1] - drops[0]) / 2, np.diag(drops.sum(axis=0))
    drift = np.where(refused.any(axis=0)[:, None], 0, (modes[:dim] - modes[dim : 2 * dim]) / 2)
    cross = peak.height - heights[2 * dim :] - drops[0, first] - drops[0, second]
    bound = 0.999 * np.sqrt(np.abs(curvature[first, first] * curvature[second, second]))
    cross = np.where(np.isfinite(cross), cross, 0).clip(-bound, bound)
    curvature[first, second] = curvature[second, first] = cross
    return slope, curvature, drift


def _line_search(
    marginal: Marginal, peak: Peak, step: Floats, drift: Floats, rise: float
) -> tuple[Peak, float]:
    """The best point found along `step`, and the multiple of it that was taken."""

    def tried(length: float, near: Peak) -> Peak:
        theta = peak.theta + length * step
        starts = np.stack([near.gaussian.mean[0], peak.gaussian.mean[0] + length * drift])
        values = marginal.split.at(theta[None]).log_density(starts[None])[0]
        return marginal.at(theta, starts[values.argmax()])

    if rise < 0.02:
        return peak, 0.0
    for length in (1.0, 0.3, 0.1, 0.02):
        best = tried(length, peak)
        if best.height > peak.height:
            break
    else:
        return peak, 0.0
    # A scale that is swept along by the others could otherwise end where rounding hides the slope.
    longest = min(64, float(np.min((_FURTHEST + np.abs(peak.theta)) / np.abs(2 * step))))
    while 1 <= length < longest and best.height - peak.height > max(0.6 * rise * length**0.3, 1):
        further = tried(2 * length, best)
        if not further.height > best.height:
            break
        best, length = further, 2 * length
    return best, length
