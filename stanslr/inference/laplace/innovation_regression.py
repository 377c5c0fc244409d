"""The regression that learns the innovations of q(x | θ), by the gradient estimator.

One gradient gives a residual for every coordinate, so all of them are fitted from the same draws.
"""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.conditional import INNOVATION, Conditional, innovation_features
from stanslr.approximation.laplace import Gaussians
from stanslr.approximation.top import log_standard_normal
from stanslr.structure.layout import Layout
from stanslr.structure.split import Section

_LARGEST_RESIDUAL = 6.0
_DRAWS_IN_MEMORY = 50
_LONGEST_STEP = 0.8  # of one coordinate, in the Fisher metric


@dataclass(frozen=True)
class Moments:
    """C and g, which average over antithetic pairs, and what shrinkage needs to know."""

    c: Floats  # (feature, feature)
    g: Floats  # (coefficient, feature, x)
    noise: Floats  # (coefficient, x): the mean square of one pair's estimate
    misfit: Floats  # (x,): the mean square of ∂(log p - log q)/∂z
    count: float  # the effective number of pairs

    def blend(self, new: "Moments", weight: float) -> "Moments":
        old = 1 - weight
        return Moments(
            old * self.c + weight * new.c,
            old * self.g + weight * new.g,
            old * self.noise + weight * new.noise,
            old * self.misfit + weight * new.misfit,
            1 / (old**2 / self.count + weight**2 / new.count),
        )


class Tally:
    """Sums over antithetic pairs of draws, from which the moments follow.

    The first `n_held` coordinates are fitted by quadrature, and left as they are.
    """

    def __init__(self, conditional: Conditional, n_held: int) -> None:
        assert conditional.innovations is not None
        self._conditional, self._current = conditional, conditional.innovations
        n_coefficients, n_features, size = self._current.shape
        self._free, self._count = slice(n_held, None), 0
        self._largest = _LARGEST_RESIDUAL * slack(conditional.newton.layout).astype(np.float32)
        self._c, self._misfit = np.zeros((n_features, n_features)), np.zeros(size)
        self._step = np.zeros((n_coefficients, n_features, size - n_held))
        self._noise = np.zeros((n_coefficients, size - n_held))

    def add(self, section: Section, gaussians: Gaussians, noise: Floats) -> Floats:
        """Count the pairs ±noise, and return log p - log q(x | θ) at each draw."""
        n_pairs, factor = noise.shape[1], gaussians.factor
        z = np.concatenate([noise, -noise], axis=1).astype(np.float32)
        coefficients = self._conditional.coefficients(section.theta)
        white, log_slope = INNOVATION.forward(coefficients, z)
        log_p, gradients = section.evaluate(gaussians.mean[:, None] + factor.correlate(white))
        log_q = log_standard_normal(z) - log_slope.sum(axis=-1, dtype=float)
        log_ratios = log_p - log_q - factor.log_det[:, None]

        residual = factor.whiten(gradients).astype(np.float32) * np.exp(log_slope)
        residual += INNOVATION.bend(coefficients, z) + z
        residual[~np.isfinite(log_ratios)] = 0
        residual = np.nan_to_num(residual.clip(-self._largest, self._largest), copy=False)
        self._misfit += np.square(residual).sum(axis=(0, 1)) / 2

        features = innovation_features(self._conditional.frame.standardise(section.theta))
        self._c += n_pairs * features.T @ features
        self._count += len(features) * n_pairs
        if self._step.size:
            steps = _pair_steps(z[..., self._free], residual[..., self._free])
            self._step += features.T.astype(np.float32) @ steps.sum(axis=2)
            self._noise += np.einsum("kabi,kabi->ki", steps, steps)
        return np.asarray(log_ratios)

    def moments(self) -> Moments:
        c, free, current = self._c / self._count, self._free, self._current
        g, noise = c @ current, np.zeros((len(current), current.shape[-1]))
        if self._step.size:
            g[..., free] += INNOVATION.compose(current[:, :1, free], self._step / self._count)
            noise[:, free] = self._noise / self._count
        return Moments(c, g, noise, self._misfit / self._count, self._count)


def _pair_steps(z: Floats, residual: Floats) -> Floats:
    """As (coefficient, θ row, pair, x)."""
    # C is taken as known, and a rare far draw's leverage (about 0.3 z⁶) would overshoot.
    squares = z * z
    residual = residual / (1 + squares * squares * squares * (0.3 / _DRAWS_IN_MEMORY))
    paired = (part.reshape(len(z), 2, -1, z.shape[-1]).swapaxes(1, 2) for part in (z, residual))
    return INNOVATION.latent_steps(*paired)


def solve(moments: Moments, current: Floats, variable_of: Ints, layout: Layout) -> Floats:
    """C⁻¹g, with each dependence on θ shrunk by James-Stein within its variable.

    Noise in thousands of such slopes would add up and narrow q(θ).
    """
    damping = 1 / moments.count
    inverse = np.linalg.inv(moments.c + damping * np.eye(len(moments.c)))
    solved = inverse @ (moments.g + damping * current)
    if len(inverse) > 1:
        variance = moments.noise[:, None] * inverse.diagonal()[1:, None] / moments.count
        ratios = np.square(solved[:, 1:]) / np.maximum(variance, 1e-12)
        members = (variable_of[:, None] == np.unique(variable_of)).astype(float)
        sizes = members.sum(axis=0)
        by_chance = 1 + np.sqrt(2 / sizes)
        kept = (1 - by_chance / np.maximum(ratios @ members / sizes, by_chance)) @ members.T
        solved[:, 0] += moments.c[0, 1:] @ (solved[:, 1:] * (1 - kept))
        solved[:, 1:] *= kept
    room = np.ones_like(current)
    room[0] = slack(layout)
    return np.asarray(current + shortened((solved - current) / room) * room)


def slack(layout: Layout) -> Floats:
    """How much further each coordinate may shift: n skewed latents pull on the border by √n."""
    return np.where(np.arange(layout.size) < layout.n_band, 1, max(np.sqrt(layout.n_band) / 20, 1))


def shortened(step: Floats) -> Floats:
    """The paper's limit on the length of a step, for each coordinate on its own."""
    return np.asarray(step / np.maximum(np.sqrt(fisher_products(step, step)) / _LONGEST_STEP, 1))


def fisher_products(a: Floats, b: Floats) -> Floats:
    """Each coordinate's a'Cb."""
    return np.asarray((np.tensordot(INNOVATION.fisher, a, 1) * b).sum(axis=(0, 1)))
