"""q(x | θ): x = m(θ) + L(θ)⁻ᵀw, with m and L from the curvature at θ and w learned.

Each innovation w[i] is a spline of a normal, with coefficients that are linear in features of θ.
They play the part of the paper's η: with all of them zero, q(x | θ) is Laplace's Gaussian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.approximation.noise import log_standard_normal
from stanslr.paper.linalg.split import Section, Split
from stanslr.saved.laplace.interpolant import Interpolant
from stanslr.saved.laplace.newton import Gaussians, Newton
from stanslr.saved.laplace.spline import CACHED_NUMBERS, Spline
from stanslr.saved.laplace.top import Frame, soft_clip

INNOVATION = Spline(2, 1.5)

_CHUNK_ENTRIES = 200_000
_MOST_NEWTON_STEPS = 15
_ANCHOR_REACH = 4.0


def polynomial(v: Floats, *, squares: bool, pairs: bool) -> Floats:
    """1, v and the second-order terms asked for, centred under N(0, I); one point a row."""
    columns = [np.ones((len(v), 1)), v]
    if squares:
        columns.append((v * v - 1) / np.sqrt(2))
    if pairs:
        first, second = np.triu_indices(v.shape[1], 1)
        columns.append(v[:, first] * v[:, second])
    return np.concatenate(columns, axis=1)


def anchor_features(v: Floats) -> Floats:
    return polynomial(v.clip(-_ANCHOR_REACH, _ANCHOR_REACH), squares=True, pairs=v.shape[1] <= 5)


def innovation_features(v: Floats) -> Floats:
    return polynomial(soft_clip(v), squares=v.shape[1] <= 4, pairs=False)


@dataclass(frozen=True)
class Conditional:
    """The lower level of q."""

    split: Split
    newton: Newton
    frame: Frame
    anchor: Floats  # (feature, x): the regression of the conditional mode on θ, for Newton
    innovations: Floats | None  # (coefficient, feature, x); None where x | θ is exactly Gaussian
    interpolant: Interpolant | None = None

    @property
    def chunk(self) -> int:
        """How many θ to factor at once."""
        entries = self.newton.layout.n_entries
        # An interpolant is read whole for each chunk, so even a large one takes several θ.
        fewest = min(10, 40 * _CHUNK_ENTRIES // entries) if self.interpolant else 1
        return max(_CHUNK_ENTRIES // entries, fewest, 1)

    def gaussians(self, theta: Floats) -> tuple[Section, Gaussians]:
        """Newton's Gaussian from the anchor. With an empty top, one row serves every draw."""
        return self._solve(theta) if theta.shape[1] else self._only_gaussian

    @cached_property
    def _only_gaussian(self) -> tuple[Section, Gaussians]:
        return self._solve(np.empty((1, 0)))

    def _solve(self, theta: Floats) -> tuple[Section, Gaussians]:
        section, v = self.split.at(theta), self.frame.standardise(theta)
        if self.interpolant is None:
            return section, self._newton(section, v)
        inside = self.interpolant.covers(v)
        gaussians = self.interpolant.at(v * inside[:, None])
        if not inside.all():
            gaussians.put(~inside, self._newton(section.take(~inside), v[~inside]))
        return section, gaussians

    def _newton(self, section: Section, v: Floats) -> Gaussians:
        tolerance = 30.0 if self.newton.quadratic else 0.4
        start = anchor_features(v) @ self.anchor
        return self.newton.solve(section, start, tolerance, _MOST_NEWTON_STEPS)

    def coefficients(self, theta: Floats) -> Floats:
        """(coefficient, θ row, 1, x). Single precision doubles the speed and is ample."""
        assert self.innovations is not None
        features = innovation_features(self.frame.standardise(theta)).astype(np.float32)
        return (features @ self._single)[:, :, None]

    @cached_property
    def _single(self) -> Floats:
        return np.asarray(self.innovations, np.float32)

    def transform(self, theta: Floats, gaussians: Gaussians, z: Floats) -> tuple[Floats, Floats]:
        """x and log q(x | θ) for noise of shape (θ rows, draws for each, x)."""
        log_q = log_standard_normal(z) + gaussians.factor.log_det[:, None]
        white = z
        if self.innovations is not None:
            white = np.empty_like(z)
            for rows in chunks(len(z), CACHED_NUMBERS // z[0].size):
                coefficients = self.coefficients(theta[rows])
                white[rows], log_slope = INNOVATION.forward(coefficients, z[rows].astype("f"))
                log_q[rows] -= log_slope.sum(axis=-1, dtype=float)
        log_q[~np.isfinite(gaussians.peak)] = np.nan
        return gaussians.mean[:, None] + gaussians.factor.correlate(white), log_q

    def log_density(self, theta: Floats, points: Floats) -> Floats:
        section, gaussians = self.gaussians(theta)
        x = section.latents(points).reshape(len(section.theta), -1, len(self.split.latent))
        z = gaussians.factor.standardise(x - gaussians.mean[:, None])
        log_q = np.where(np.isfinite(gaussians.peak), gaussians.factor.log_det, -np.inf)[:, None]
        if self.innovations is not None:
            z, log_slope = INNOVATION.inverse(self.coefficients(section.theta).astype(float), z)
            log_q = log_q - log_slope.sum(axis=-1)
        return (log_q + log_standard_normal(z)).ravel()
