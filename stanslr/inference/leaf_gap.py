"""What the evidence bound leaves out of log p(θ), for latents that are independent given the rest.

The bound falls short by KL(q(x | θ) ‖ p(x | θ)). Each latent's share is tiny, but where hundreds
are strongly skewed the sum changes with θ and would shift q(θ). One gradient gives the slope of
every such latent's density, so a short sweep gives every share by quadrature.
"""

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.conditional import INNOVATION, Conditional
from stanslr.approximation.laplace import Gaussians
from stanslr.structure.layout import Layout
from stanslr.structure.split import Section

_SPACING = 0.75  # half the spline's, so that Simpson's rule never straddles a knot
_NODES = _SPACING * np.arange(-8.0, 9.0)
_WEIGHTS = np.exp(-np.square(_NODES) / 2) / np.exp(-np.square(_NODES) / 2).sum()


def has_leaves(layout: Layout) -> bool:
    return layout.n_band > 0 and layout.bandwidth == 0


def leaf_gap(conditional: Conditional, section: Section, gaussians: Gaussians) -> Floats:
    """The leaves' summed divergence at each θ, with the border at its median."""
    log_ratio = _sweep(section, gaussians, conditional.coefficients(section.theta))
    return _log_mean_exp(log_ratio - (_WEIGHTS @ log_ratio)[:, None])


def laplace_error(section: Section, gaussians: Gaussians) -> Floats:
    """What to add to Laplace's estimate of log p(θ) to integrate the leaves exactly."""
    plain = np.zeros((INNOVATION.n_coefficients, 1, 1, gaussians.mean.shape[1]), np.float32)
    log_ratio = _sweep(section, gaussians, plain)
    return _log_mean_exp(log_ratio - log_ratio[:, len(_NODES) // 2, None])


def _sweep(section: Section, gaussians: Gaussians, coefficients: Floats) -> Floats:
    """Each leaf's log p - log q up to a constant: (θ row, node, leaf)."""
    n_leaves = gaussians.factor.band.shape[1]
    z = np.zeros((len(section.theta), len(_NODES), coefficients.shape[-1]), np.float32)
    z[..., :n_leaves] = _NODES[:, None]
    white, log_slope = INNOVATION.forward(coefficients, z)
    values, gradients = section.evaluate(gaussians.mean[:, None] + gaussians.factor.colour(white))
    log_slope = log_slope[..., :n_leaves]
    slopes = gaussians.factor.whiten(gradients)[..., :n_leaves] * np.exp(log_slope)
    slopes = np.where(np.isfinite(values)[..., None], slopes, -_NODES[:, None]).clip(-40, 40)
    return np.asarray(_INTEGRATE @ (slopes + _NODES[:, None]) + log_slope)


def _log_mean_exp(log_ratio: Floats) -> Floats:
    return np.asarray(np.log(_WEIGHTS @ np.exp(log_ratio.clip(max=25))).sum(axis=1))


def _cumulative_simpson() -> Floats:
    """The matrix that integrates from the first node to each."""
    cells = np.zeros((len(_NODES), len(_NODES)))
    for first in range(0, len(_NODES) - 1, 2):
        cells[first + 1, first : first + 3] = 5, 8, -1
        cells[first + 2, first : first + 3] = -1, 8, 5
    return cells.cumsum(axis=0) * _SPACING / 12


_INTEGRATE = _cumulative_simpson()
