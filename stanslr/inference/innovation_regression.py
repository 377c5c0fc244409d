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


def estimate(
    conditional: Conditional,
    section: Section,
    gaussians: Gaussians,
    noise: Floats,
    n_held: int,
) -> tuple[Moments, Floats]:
    """Moments from the pairs ±noise, and log p - log q(x | θ) at each draw.

    The first `n_held` coordinates are fitted by quadrature, and left as they are.
    """
    n_pairs = noise.shape[1]
    z = np.concatenate([noise, -noise], axis=1).astype(np.float32)
    coefficients = conditional.coefficients(section.theta)
    white, log_slope = INNOVATION.forward(coefficients, z)
    log_p, gradients = section.evaluate(gaussians.mean[:, None] + gaussians.factor.colour(white))
    log_q = log_standard_normal(z) - log_slope.sum(axis=-1, dtype=float)
    log_ratios = log_p - log_q - gaussians.factor.log_det[:, None]

    residual = gaussians.factor.whiten(gradients).astype(np.float32) * np.exp(log_slope)
    residual += INNOVATION.bend(coefficients, z) + z
    largest = _LARGEST_RESIDUAL * slack(conditional.newton.layout).astype(np.float32)
    residual[~np.isfinite(log_ratios)] = 0
    residual = np.nan_to_num(residual.clip(-largest, largest), copy=False)
    misfit = np.square(residual).mean(axis=(0, 1))
    # C is taken as known, and a rare far draw's leverage (about 0.3 z⁶) would overshoot.
    squares = z * z
    residual /= 1 + squares * squares * squares * (0.3 / _DRAWS_IN_MEMORY)
    z, residual = (part.reshape(len(z), 2, n_pairs, -1).swapaxes(1, 2) for part in (z, residual))
    steps = INNOVATION.latent_steps(z, residual)

    features = innovation_features(conditional.frame.standardise(section.theta))
    rows, current = len(features), conditional.innovations
    assert current is not None
    c = features.T @ features / rows
    step = features.T.astype(np.float32) @ steps.sum(axis=2) / (rows * n_pairs)
    step = INNOVATION.compose(current[:, :1], step)
    spread = np.einsum("kabi,kabi->ki", steps, steps) / (rows * n_pairs)
    step[..., :n_held] = spread[:, :n_held] = 0
    moments = Moments(c, c @ current + step, spread, misfit, rows * n_pairs)
    return moments, log_ratios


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
