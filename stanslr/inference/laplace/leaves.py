"""Quadrature for the leaves: latents that are independent of each other given the rest.

One gradient gives the slope of every leaf's density, so a short sweep gives all their
expectations without noise. That matters twice where hundreds are strongly skewed. Their
regressions become exact. And the evidence bound falls short of log p(θ) by their summed
divergence, which changes with θ and would shift q(θ), so it is added back.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from stanslr._arrays import Floats, chunks
from stanslr.approximation.conditional import INNOVATION, Conditional, innovation_features
from stanslr.approximation.laplace import Gaussians
from stanslr.approximation.noise import stratified_normal
from stanslr.families.spline import CACHED_NUMBERS
from stanslr.inference.laplace.innovation_regression import fisher_products, shortened, slack
from stanslr.structure.layout import Layout
from stanslr.structure.split import Section

MANY_LEAVES = 2000  # from here even slight skew adds up to move the mode by several sd
_SPACING = 0.75  # half the spline's, so that Simpson's rule never straddles a knot
_SKEWED = 0.04  # one leaf's divergence
_MOST_STEPS = 10
_SETTLED_STEP = 1e-4
_CHUNK_NUMBERS = 40_000
_RIDGE = 0.01
_HARMLESS_ERROR = 0.02  # nats, summed over the leaves
_NODES = _SPACING * np.arange(-8.0, 9.0)
_LOG_ROOT_TAU = float(np.log(2 * np.pi)) / 2
_WEIGHTS = np.exp(-np.square(_NODES) / 2) / np.exp(-np.square(_NODES) / 2).sum()
_THREE_POINT = np.select([np.abs(_NODES) == 1.5, _NODES == 0], [2 / 9, 5 / 9])  # exact to cubics


def has_leaves(layout: Layout) -> bool:
    return layout.n_band > 0 and layout.bandwidth == 0


@dataclass(frozen=True)
class Sweep:
    """log p - log q along each leaf, with the border at its median."""

    coefficients: Floats
    log_slope: Floats
    log_ratio: Floats  # (θ row, node, leaf), up to a constant for each row and leaf
    border_pull: Floats  # the border's whitened gradient, averaged over the leaves
    bound: Floats  # E[log p - log q(x | θ)] by θ row, if there is no border

    @classmethod
    def of(cls, section: Section, gaussians: Gaussians, coefficients: Floats) -> "Sweep":
        n_leaves = gaussians.factor.band.shape[1]
        z = np.zeros((len(section.theta), len(_NODES), coefficients.shape[-1]), np.float32)
        z[..., :n_leaves] = _NODES[:, None]
        white, log_slope = INNOVATION.forward(coefficients, z)
        x = gaussians.mean[:, None] + gaussians.factor.correlate(white)
        values, gradients = section.evaluate(x)
        log_slope = log_slope[..., :n_leaves]
        whitened = gaussians.factor.whiten(gradients)
        slopes = whitened[..., :n_leaves] * np.exp(log_slope)
        slopes = np.where(np.isfinite(values)[..., None], slopes, -_NODES[:, None]).clip(-40, 40)
        log_ratio = _integrated(slopes, values) + log_slope
        return cls(
            coefficients[..., :n_leaves],
            log_slope,
            log_ratio,
            _THREE_POINT @ whitened[..., n_leaves:],
            _expected(values + n_leaves * np.square(_NODES) / 2, log_slope)
            + (n_leaves * _LOG_ROOT_TAU - gaussians.factor.log_det),
        )

    def divergences(self) -> Floats:
        """KL(q ‖ p) of each leaf at each θ."""
        return _log_mean_exp(self.log_ratio - (_WEIGHTS @ self.log_ratio)[:, None])

    def steps(self) -> Floats:
        """C⁻¹g - η of each leaf at each θ, as (coefficient, θ row, leaf).

        As at the top, the weights are those of the Hellinger distance. C is averaged over θ.
        """
        count, n_nodes, n_leaves = self.log_ratio.shape
        parts = (
            _steps(self.coefficients[..., at], self.log_slope[..., at], self.log_ratio[..., at])
            for at in chunks(n_leaves, CACHED_NUMBERS // (count * n_nodes))
        )
        return np.concatenate(list(parts), axis=-1)


def _expected(smooth: Floats, log_slope: Floats) -> Floats:
    """The mean of a sum over leaves. A log slope has corners, which the trapezoid rule misses."""
    far_and_refused = ~np.isfinite(smooth) & (np.abs(_NODES) > 4)
    smooth = np.where(far_and_refused, smooth[:, len(_NODES) // 2, None], smooth)
    return np.asarray(smooth @ _WEIGHTS + log_slope.sum(axis=-1, dtype=float) @ _CORNER_WEIGHTS)


def _integrated(slopes: Floats, totals: Floats) -> Floats:
    """Each leaf's log p + z²/2 from its slopes, made to add up to the program's own totals.

    A step narrower than the spacing is missed or overcounted, alike in hundreds of like leaves.
    What the sum lacks in a cell goes to the leaves whose slopes are roughest there.
    """
    rises = _CELLS @ slopes
    with np.errstate(invalid="ignore"):
        lacking = np.nan_to_num(np.diff(totals) - rises.sum(axis=-1), posinf=0, neginf=0)
    if np.abs(lacking[:, _INNER_CELLS]).max() > _HARMLESS_ERROR:
        roughness = np.square(_ROUGHNESS @ slopes) + 1e-12
        rises += roughness * (lacking / roughness.sum(axis=-1))[..., None]
    heights = np.zeros_like(slopes)
    np.cumsum(rises, axis=1, out=heights[:, 1:])
    return heights + np.square(_NODES[:, None]) / 2


def _steps(coefficients: Floats, log_slope: Floats, log_ratio: Floats) -> Floats:
    near = np.abs(_NODES) < 4
    z = np.broadcast_to(_NODES[near, None], log_slope[:, near].shape).astype(np.float32)
    # T jumps at a knot, and every other node is one.
    statistics = sum(
        INNOVATION.score(coefficients, z + nudge, log_slope[:, near]) / 2 for nudge in (-1e-3, 1e-3)
    )
    half = log_ratio[:, near] / 2
    half -= _log_mean_exp(log_ratio / 2)[:, None]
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


def with_fitted_leaves(conditional: Conditional, rng: np.random.Generator) -> Conditional:
    """The leaves' innovations fitted in full steps, which noise-free regressions can take.

    The border moves with them, since their skew pulls it from its mode.
    """
    innovations, dim = conditional.innovations, len(conditional.frame.centre)
    assert innovations is not None
    v = 1.3 * stratified_normal(rng, 2 * innovations.shape[1] + 2 if dim else 1, dim)
    parts = np.array_split(v, min(-(-len(v) * innovations.shape[2] // _CHUNK_NUMBERS), len(v)))
    solved = [conditional.gaussians(conditional.frame.place(part)) for part in parts]
    solver = np.linalg.pinv(innovation_features(v))
    for _ in range(_MOST_STEPS):
        sweeps = (Sweep.of(s, g, conditional.coefficients(s.theta)) for s, g in solved)
        step = solver @ np.nan_to_num(np.concatenate([sweep.steps() for sweep in sweeps], axis=1))
        innovations = innovations.copy()
        innovations[..., : step.shape[-1]] += shortened(step)
        conditional = replace(conditional, innovations=innovations)
        if conditional.newton.layout.n_border:
            pulls = np.concatenate([_border_pull(conditional, s, g, rng) for s, g in solved])
            innovations = innovations.copy()
            innovations[0, 0, step.shape[-1] :] += pulls.mean(axis=0)
            conditional = replace(conditional, innovations=innovations)
        if fisher_products(step, step).mean() < _SETTLED_STEP:
            break
    return conditional


def _border_pull(
    conditional: Conditional, section: Section, gaussians: Gaussians, rng: np.random.Generator
) -> Floats:
    """The Newton step of the border's whitened mean, from one antithetic pair a θ."""
    layout = conditional.newton.layout
    z = rng.standard_normal((len(section.theta), 1, layout.size)) * np.array([[1.0], [-1.0]])
    gradients = section.evaluate(conditional.transform(section.theta, gaussians, z)[0])[1]
    pull = gaussians.factor.whiten(gradients)[..., layout.n_band :].mean(axis=1)
    longest = slack(layout)[-1]
    return np.asarray(np.nan_to_num(pull).clip(-longest, longest))


def are_skewed(section: Section, gaussians: Gaussians) -> bool:
    """Whether many leaves are too far from Laplace's Gaussian to be learned from noisy draws."""
    return bool(np.quantile(_laplace_sweep(section, gaussians).divergences(), 0.8) > _SKEWED)


def _laplace_sweep(section: Section, gaussians: Gaussians) -> Sweep:
    plain = np.zeros((INNOVATION.n_coefficients, 1, 1, gaussians.mean.shape[1]), np.float32)
    return Sweep.of(section, gaussians, plain)


def laplace_error(section: Section, gaussians: Gaussians) -> Floats:
    """What to add to Laplace's estimate of log p(θ) to integrate the leaves exactly."""
    sweep = _laplace_sweep(section, gaussians)
    about_mode = sweep.log_ratio - sweep.log_ratio[:, len(_NODES) // 2, None]
    leaves = _log_mean_exp(about_mode).sum(axis=1)
    return np.asarray(leaves + 0.5 * np.square(sweep.border_pull).sum(axis=1))


def _log_mean_exp(log_ratio: Floats) -> Floats:
    top = log_ratio.max(axis=1)
    return np.asarray(top + np.log(_WEIGHTS @ np.exp(log_ratio - top[:, None])))


def _simpson_cells() -> Floats:
    """The matrix that integrates from each node to the next."""
    cells = np.zeros((len(_NODES) - 1, len(_NODES)))
    for first in range(0, len(_NODES) - 1, 2):
        cells[first : first + 2, first : first + 3] = (5, 8, -1), (-1, 8, 5)
    return cells * _SPACING / 12


def _corner_weights() -> Floats:
    """Weights under N(0, 1) that are exact for a function that is linear between the nodes."""
    ramps = np.exp(-np.square(_NODES) / 2 - _LOG_ROOT_TAU) - _NODES * ndtr(-_NODES)
    return np.pad(np.diff(ramps, 2) / _SPACING, 1)


_CORNER_WEIGHTS = _corner_weights()
_CELLS = _simpson_cells()
_ROUGHNESS = np.diff(np.eye(len(_NODES)), 2, axis=0)[::2].repeat(2, axis=0)
_INNER_CELLS = np.abs(_NODES[:-1] + _SPACING / 2) < 2.3
