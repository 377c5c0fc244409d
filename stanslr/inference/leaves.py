"""Quadrature for the leaves: latents that are independent of each other given the rest.

One gradient gives the slope of every leaf's density, so a short sweep gives all their
expectations without noise. That matters twice where hundreds are strongly skewed. Their
regressions become exact. And the evidence bound falls short of log p(θ) by their summed
divergence, which changes with θ and would shift q(θ), so it is added back.
"""

from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.conditional import INNOVATION, Conditional, innovation_features
from stanslr.approximation.laplace import Gaussians
from stanslr.approximation.noise import stratified_normal
from stanslr.inference.innovation_regression import shortened
from stanslr.structure.layout import Layout
from stanslr.structure.split import Section

_SPACING = 0.75  # half the spline's, so that Simpson's rule never straddles a knot
_SKEWED = 0.04  # one leaf's divergence
_WARMING_STEPS = 5
_CHUNK_NUMBERS = 40_000
_RIDGE = 0.01
_NODES = _SPACING * np.arange(-8.0, 9.0)
_WEIGHTS = np.exp(-np.square(_NODES) / 2) / np.exp(-np.square(_NODES) / 2).sum()


def has_leaves(layout: Layout) -> bool:
    return layout.n_band > 0 and layout.bandwidth == 0


@dataclass(frozen=True)
class Sweep:
    """log p - log q along each leaf, with the border at its median."""

    coefficients: Floats
    log_slope: Floats
    log_ratio: Floats  # (θ row, node, leaf), up to a constant for each row and leaf

    @classmethod
    def of(cls, section: Section, gaussians: Gaussians, coefficients: Floats) -> "Sweep":
        n_leaves = gaussians.factor.band.shape[1]
        z = np.zeros((len(section.theta), len(_NODES), coefficients.shape[-1]), np.float32)
        z[..., :n_leaves] = _NODES[:, None]
        white, log_slope = INNOVATION.forward(coefficients, z)
        x = gaussians.mean[:, None] + gaussians.factor.colour(white)
        values, gradients = section.evaluate(x)
        log_slope = log_slope[..., :n_leaves]
        slopes = gaussians.factor.whiten(gradients)[..., :n_leaves] * np.exp(log_slope)
        slopes = np.where(np.isfinite(values)[..., None], slopes, -_NODES[:, None]).clip(-40, 40)
        log_ratio = _INTEGRATE @ (slopes + _NODES[:, None]) + log_slope
        return cls(coefficients[..., :n_leaves], log_slope, log_ratio)

    def divergences(self) -> Floats:
        """KL(q ‖ p) of each leaf at each θ."""
        return _log_mean_exp(self.log_ratio - (_WEIGHTS @ self.log_ratio)[:, None])

    def steps(self) -> Floats:
        """C⁻¹g - η of each leaf at each θ, as (coefficient, θ row, leaf).

        As at the top, the weights are those of the Hellinger distance. C is averaged over θ.
        """
        near = np.abs(_NODES) < 4
        z = np.broadcast_to(_NODES[near, None], self.log_slope[:, near].shape).astype(np.float32)
        # T jumps at a knot, and every other node is one.
        statistics = sum(
            INNOVATION.score(self.coefficients, z + nudge, self.log_slope[:, near]) / 2
            for nudge in (-1e-3, 1e-3)
        )
        half = self.log_ratio[:, near] / 2
        half -= _log_mean_exp(self.log_ratio / 2)[:, None]
        half = np.where(np.abs(half) < 1e-6, 1e-6, half.clip(-30, 5))
        weight = _WEIGHTS[near, None] * np.expm1(half) / half
        centre = (statistics * weight).sum(axis=2) / weight.sum(axis=1)
        statistics = statistics - centre[:, :, None]
        weighted = statistics * weight
        by_leaf = (len(weighted), -1, z.shape[-1])
        c = weighted.reshape(by_leaf).transpose(2, 0, 1) @ statistics.reshape(by_leaf).T
        g = (weighted * 2 * half).sum(axis=2)
        c = c / len(z) + _RIDGE * np.eye(len(g))
        return np.asarray(np.linalg.solve(c, g.transpose(2, 0, 1)).transpose(1, 2, 0))


def warmed(conditional: Conditional, rng: np.random.Generator) -> Conditional:
    """The leaves' innovations fitted in full steps, which noise-free regressions can take."""
    innovations, dim = conditional.innovations, len(conditional.frame.centre)
    assert innovations is not None
    v = 1.3 * stratified_normal(rng, 2 * innovations.shape[1] + 2 if dim else 1, dim)
    parts = np.array_split(v, min(-(-len(v) * innovations.shape[2] // _CHUNK_NUMBERS), len(v)))
    solved = [conditional.gaussians(conditional.frame.place(part)) for part in parts]
    solver = np.linalg.pinv(innovation_features(v))
    for _ in range(_WARMING_STEPS):
        sweeps = (Sweep.of(s, g, conditional.coefficients(s.theta)) for s, g in solved)
        step = solver @ np.nan_to_num(np.concatenate([sweep.steps() for sweep in sweeps], axis=1))
        innovations = innovations.copy()
        innovations[..., : step.shape[-1]] += shortened(step)
        conditional = replace(conditional, innovations=innovations)
    return conditional


def are_skewed(section: Section, gaussians: Gaussians) -> bool:
    """Whether many leaves are too far from Laplace's Gaussian to be learned from noisy draws."""
    return bool(np.quantile(_laplace_sweep(section, gaussians).divergences(), 0.8) > _SKEWED)


def _laplace_sweep(section: Section, gaussians: Gaussians) -> Sweep:
    plain = np.zeros((INNOVATION.n_coefficients, 1, 1, gaussians.mean.shape[1]), np.float32)
    return Sweep.of(section, gaussians, plain)


def laplace_error(section: Section, gaussians: Gaussians) -> Floats:
    """What to add to Laplace's estimate of log p(θ) to integrate the leaves exactly."""
    log_ratio = _laplace_sweep(section, gaussians).log_ratio
    return np.asarray(_log_mean_exp(log_ratio - log_ratio[:, len(_NODES) // 2, None]).sum(axis=1))


def _log_mean_exp(log_ratio: Floats) -> Floats:
    top = log_ratio.max(axis=1)
    return np.asarray(top + np.log(_WEIGHTS @ np.exp(log_ratio - top[:, None])))


def _cumulative_simpson() -> Floats:
    """The matrix that integrates from the first node to each."""
    cells = np.zeros((len(_NODES), len(_NODES)))
    for first in range(0, len(_NODES) - 1, 2):
        cells[first + 1, first : first + 3] = 5, 8, -1
        cells[first + 2, first : first + 3] = -1, 8, 5
    return cells.cumsum(axis=0) * _SPACING / 12


_INTEGRATE = _cumulative_simpson()
