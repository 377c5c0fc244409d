"""The start of a hierarchical q, from the mode of the Laplace marginal."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation import interpolant
from stanslr.approximation.conditional import (
    Conditional,
    anchor_features,
    zero_innovations,
)
from stanslr.approximation.laplace import Newton
from stanslr.approximation.noise import stratified_normal
from stanslr.approximation.top import Frame
from stanslr.errors import FitError
from stanslr.inference.initial import Initial
from stanslr.inference.laplace.leaves import MANY_LEAVES, are_skewed, has_leaves
from stanslr.inference.laplace.marginal import Marginal, Peak, climb
from stanslr.inference.laplace.start import Start, calibrated, log_volume
from stanslr.structure import arrowhead
from stanslr.structure.analysis import Analysis, analyze, densified, is_quadratic
from stanslr.structure.curvature import choose_basis
from stanslr.structure.split import Section
from stanslr.targets.base import Target, TooCostlyError

_LARGEST_CORRECTION = 0.5  # nats a leaf; beyond it the border's share is a wild extrapolation
_FEWEST_HESSIANS = 40
_DENSE_UP_TO = 2000
_MOST_ENTRIES = 40_000_000
_DESIGN_ENTRIES = 60_000_000


@dataclass(frozen=True)
class MarginalMode:
    """A mode of the Laplace marginal."""

    marginal: Marginal
    peak: Peak
    covariance: Floats
    precision: Floats  # of x, as the layout's entries
    point: Floats  # in the program's coordinates


def find_marginal_mode(
    target: Target, top: Ints, initial: Initial, rng: np.random.Generator
) -> MarginalMode:
    """Climb the Laplace marginal, probing the structure again if it differs at the mode."""
    point, scale = initial.point, np.full(target.dim, initial.radius)
    analysis = analyze(target, top, point, scale, rng)
    for attempt in range(3):
        marginal = _marginal(analysis, scale)
        split, newton = marginal.split, marginal.newton
        x = split.at(point[None, top]).latents(point[None])[0, 0]
        peak, covariance = climb(marginal, marginal.at(point[top], x))
        if not np.isfinite(peak.height):
            raise FitError("The log density is not finite near the start. Pass other inits.")
        section = split.at(peak.theta[None])
        entries = _rescale(marginal, peak)
        point, scale[split.latent] = section.points(peak.gaussian.mean[None])[0], newton.scale
        if attempt == 2 or _holds(marginal, peak, entries, rng):
            break
        nearby = section.points(peak.gaussian.mean[None] + newton.scale * rng.normal(size=len(x)))
        analysis = analyze(target, top, nearby[0], scale, rng, analysis)
        if attempt == 1 and len(x) <= _DENSE_UP_TO:
            analysis = densified(analysis)
    return MarginalMode(marginal, peak, covariance, entries, point)


def start_at(mode: MarginalMode, rng: np.random.Generator) -> Start:
    """Laplace's q at the marginal mode, which skewed leaves may move."""
    marginal, peak, entries = mode.marginal, mode.peak, mode.precision
    covariance, layout = mode.covariance, marginal.newton.layout
    skewed = has_leaves(layout) and not marginal.newton.quadratic
    if skewed and layout.n_band < MANY_LEAVES:
        skewed = are_skewed(marginal.split.at(peak.theta[None]), peak.gaussian)
    doubtful = bool(peak.gaussian.factor.repaired[0] or not peak.gaussian.converged[0])
    if skewed:
        exact = replace(marginal, exact_leaves=True)
        moved, spread = climb(exact, exact.at(peak.theta, peak.gaussian.mean[0]))
        correction = moved.height - moved.gaussian.log_marginal[0]
        if correction < _LARGEST_CORRECTION * layout.n_band:
            marginal, peak, covariance = exact, moved, spread
            entries = _rescale(marginal, peak)
        else:
            doubtful = True
    root = np.linalg.cholesky(_conditioned(covariance))
    frame = calibrated(Frame(peak.theta, root), peak.height, partial(_heights, marginal, peak))
    conditional = _conditional(marginal, peak, frame, entries, rng)
    return Start(mode.point, peak.height + log_volume(frame), frame, conditional, skewed, doubtful)


def _heights(marginal: Marginal, peak: Peak, theta: Floats) -> Floats:
    return marginal.near(peak, theta)[0]


def _conditioned(covariance: Floats) -> Floats:
    return covariance + 1e-12 * np.diag(covariance.diagonal())


def _marginal(analysis: Analysis, scale: Floats) -> Marginal:
    price = analysis.layout.n_colours * _FEWEST_HESSIANS
    if analysis.layout.n_entries > _MOST_ENTRIES or price > analysis.split.target.evaluations_left:
        raise TooCostlyError(f"its Hessian is too full ({analysis.layout})")
    split = analysis.split
    newton = Newton(analysis.layout, scale[split.latent])
    newton.quadratic = analysis.quadratic
    return Marginal(split, newton)


def _rescale(marginal: Marginal, peak: Peak) -> Floats:
    """Match the difference steps to the curvature at the peak, and return its precision."""
    newton, section, x = marginal.newton, marginal.split.at(peak.theta[None]), peak.gaussian.mean
    gradient = section.evaluate(x[None])[1][0]
    scale = newton.scale[None].copy()
    entries = newton.measure(section, x, gradient, scale)
    newton.scale = scale[0]
    return entries


def _holds(marginal: Marginal, peak: Peak, entries: Floats, rng: np.random.Generator) -> bool:
    """Whether the pattern, and any claim that x is Gaussian, are true at the peak."""
    newton, section, x = marginal.newton, marginal.split.at(peak.theta[None]), peak.gaussian.mean

    def density(latents: Floats) -> tuple[Floats, Floats]:
        values, gradients = section.evaluate(latents[None])
        return values[0], gradients[0]

    if newton.quadratic and not is_quadratic(density, x[0], newton.scale, rng):
        return False
    if not newton.layout.n_band:
        return True
    move = 1e-3 * newton.scale * rng.standard_normal(x.shape)
    gradients = density(np.concatenate([x - move / 2, x + move / 2]))[1]
    error = gradients[0] - gradients[1] - arrowhead.multiply(newton.layout, entries, move[None])
    return bool(np.square(1e3 * error * newton.scale).sum() < 1e-3 + 1e-7 * x.size)


def recentred(conditional: Conditional, frame: Frame, rng: np.random.Generator) -> Conditional:
    """The conditional begun anew, for a q(θ) that has moved far from its first frame."""
    if conditional.is_fixed:
        return conditional
    newton = Newton(conditional.newton.layout, conditional.newton.scale)
    newton.quadratic = conditional.newton.quadratic
    marginal = Marginal(conditional.split, newton)
    peak = marginal.at(frame.centre, conditional.gaussians(frame.centre[None])[1].mean[0])
    if not np.isfinite(peak.height):
        return conditional
    return _conditional(marginal, peak, frame, _rescale(marginal, peak), rng)


def _conditional(
    marginal: Marginal, peak: Peak, frame: Frame, entries: Floats, rng: np.random.Generator
) -> Conditional:
    """Solve at a design of θ, and learn from it whatever makes later solves cheap."""
    newton, dim = marginal.newton, len(peak.theta)
    layout, nowhere = newton.layout, np.empty((0, dim))
    innovations = None if newton.quadratic else zero_innovations(dim, layout.size)
    if not dim:
        return Conditional(marginal.split, newton, frame, peak.gaussian.mean, innovations)

    count, fitted = 2 * anchor_features(nowhere).shape[1] + 4, None
    n_nodes = (
        2 * interpolant.monomials(nowhere).shape[1] + 6 if dim <= interpolant.LARGEST_TOP else 0
    )
    if 0 < n_nodes * layout.n_entries <= _DESIGN_ENTRIES:
        v = _design(dim, max(count, n_nodes), rng)
        found = replace(marginal, precision=0.15).gaussians_near(peak, frame.place(v))
        heights, modes = found.peak, found.mean
        fitted = interpolant.interpolate(layout, v, found, rng, heights=newton.quadratic)
    else:
        v = _design(dim, count, rng)
        heights, modes = replace(marginal, exact_leaves=False).near(peak, frame.place(v))
    if not np.isfinite(heights).all():
        v, modes = v[np.isfinite(heights)], modes[np.isfinite(heights)]
    weight = np.exp(-np.square(v).mean(axis=1, keepdims=True) / 4)
    anchor = (np.linalg.pinv(weight * anchor_features(v)) * weight.T) @ (modes - peak.gaussian.mean)
    anchor[0] += peak.gaussian.mean[0]
    if fitted is None and layout.n_colours > 2 and len(v):
        count = min(3 * dim + 9, max(_DESIGN_ENTRIES // layout.n_entries, 3))
        _begin_basis(newton, marginal.split.at(frame.place(v[:count])), modes[:count], entries, rng)
    return Conditional(marginal.split, newton, frame, anchor, innovations, fitted)


def _design(dim: int, count: int, rng: np.random.Generator) -> Floats:
    """Points that fill the ball in which q(θ) will mostly lie."""
    v = stratified_normal(rng, count, dim) * (1.9 if dim <= 4 else 1.3)
    radius = np.linalg.norm(v, axis=1, keepdims=True)
    return np.asarray(v / np.maximum(radius / interpolant.reach(dim), 1))


def _begin_basis(
    newton: Newton, section: Section, x: Floats, entries: Floats, rng: np.random.Generator
) -> None:
    seen = newton.precision(section, x, section.evaluate(x[:, None])[1][:, 0], newton.scale)
    reference, step = newton.factorize(entries), newton.difference_step
    newton.basis = choose_basis(
        newton.layout, reference, entries, seen, step, newton.basis_tolerance, rng
    )
    newton.learning = True
