"""The q that the optimizer starts from: Laplace's, at each mode that several starts reach."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.conditional import (
    INNOVATION,
    Conditional,
    anchor_features,
    innovation_features,
)
from stanslr.approximation.laplace import Newton, rescaled
from stanslr.approximation.noise import stratified_normal
from stanslr.approximation.top import Frame
from stanslr.errors import FitError
from stanslr.inference.initial import Initial
from stanslr.inference.marginal import Marginal, Peak, climb
from stanslr.structure import arrowhead
from stanslr.structure.analysis import Analysis, analyze, densified, is_quadratic
from stanslr.structure.curvature import PrecisionBasis
from stanslr.structure.layout import Layout
from stanslr.structure.split import Split
from stanslr.targets.base import Target

_MOST_NEWTON_STEPS = 150
_DENSE_UP_TO = 2000
_MOST_ENTRIES = 200_000_000
NEGLIGIBLE_LOG_MASS = 8.0


@dataclass(frozen=True)
class Start:
    """One mode: where it is in the program's coordinates, and Laplace's q about it."""

    point: Floats
    log_mass: float
    frame: Frame
    conditional: Conditional | None


def starts_all_top(
    target: Target, order: Ints, points: Floats, radius: float, known: list[Start]
) -> list[Start]:
    """`known` and the further joint modes reached from `points`, heaviest first."""
    # The factor is of the precision, so its order is the reverse of the order of conditioning.
    split = Split(target, np.empty(0, int), order[::-1])
    newton = Newton(Layout.dense(target.dim), np.full(target.dim, radius))
    section = split.at(np.empty((len(points), 0)))
    found = newton.solve(section, points[:, split.latent], 0.05, _MOST_NEWTON_STEPS)
    masses = np.nan_to_num(found.log_marginal, nan=-np.inf, neginf=-np.inf)
    starts = list(known)
    for row in np.argsort(-found.peak):
        if not np.isfinite(masses[row]) or (starts and not found.converged[row]):
            continue
        centre = found.mean[row, ::-1]
        if starts and masses[row] < starts[0].log_mass - NEGLIGIBLE_LOG_MASS:
            continue
        point = centre[np.argsort(order)]
        if any(_joined(target, point, s.point, s.frame.standardise(centre[None])) for s in starts):
            continue
        root = found.factor.corner_inverse[row].T[::-1, ::-1]
        height = float(target.log_density(point[None])[0])
        if not np.isfinite(height):
            continue
        frame = _calibrated(Frame(centre, root), height, partial(_all_top, target, order))
        starts.append(Start(point, height + _log_volume(frame), frame, None))
    return sorted(starts, key=lambda start: -start.log_mass)


def _all_top(target: Target, order: Ints, theta: Floats) -> Floats:
    return target.log_density(theta[:, np.argsort(order)])


def _log_volume(frame: Frame) -> float:
    return frame.log_det + 0.5 * len(frame.centre) * float(np.log(2 * np.pi))


def _joined(target: Target, a: Floats, b: Floats, distance: Floats) -> bool:
    """Whether two points are close, or have no valley between them."""
    if np.abs(distance).max() < 1:
        return True
    heights = target.log_density(a + np.linspace(0, 1, 9)[:, None] * (b - a))
    return bool(heights.min() > min(heights[0], heights[-1]) - 0.5)


def _calibrated(frame: Frame, height: float, log_density: "partial[Floats]") -> Frame:
    """Stretch each axis until the density falls as a Gaussian's would: a kink or a flat top
    makes the curvature at the mode useless."""
    stretch = np.ones(len(frame.centre))
    axes = np.arange(len(stretch))
    for _ in range(12):
        moves = 1.5 * (frame.root * stretch).T[axes]
        drops = height - log_density(frame.centre + np.concatenate([moves, -moves]))
        gentler = np.fmin(*drops.reshape(2, -1))
        steeper = np.fmax(*drops.reshape(2, -1))
        change = np.where(gentler > 3, np.sqrt(1.1 / gentler.clip(3, 1e4)), 1.0)
        change[steeper < 0.3] = 2.0
        stretch[axes] *= change
        axes = axes[change != 1]
        if not len(axes):
            break
    return Frame(frame.centre, frame.root * stretch)


def start_hierarchy(
    target: Target, top: Ints, initial: Initial, rng: np.random.Generator
) -> tuple[Start, Marginal, Peak]:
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

    root = np.linalg.cholesky(_conditioned(covariance))
    frame = _calibrated(Frame(peak.theta, root), peak.height, partial(_heights, marginal, peak))
    conditional = _conditional(marginal, peak, frame, entries, rng)
    return Start(point, peak.height + _log_volume(frame), frame, conditional), marginal, peak


def _heights(marginal: Marginal, peak: Peak, theta: Floats) -> Floats:
    return marginal.near(peak, theta)[0]


def _conditioned(covariance: Floats) -> Floats:
    return covariance + 1e-12 * np.diag(covariance.diagonal())


def _marginal(analysis: Analysis, scale: Floats) -> Marginal:
    if analysis.layout.n_entries > _MOST_ENTRIES:
        raise FitError(
            f"The posterior's Hessian is too full to factor ({analysis.layout}). "
            'Use NUTS, or structure="mean-field" for a rough answer.'
        )
    split = analysis.split
    newton = Newton(analysis.layout, scale[split.latent])
    newton.quadratic = analysis.quadratic
    return Marginal(split, newton)


def _rescale(marginal: Marginal, peak: Peak) -> Floats:
    """Match the difference steps to the curvature at the peak, and return its precision."""
    newton, section, x = marginal.newton, marginal.split.at(peak.theta[None]), peak.gaussian.mean
    gradient = section.evaluate(x[None])[1][0]
    for _ in range(4):
        entries = newton.precision(section, x, gradient, newton.scale)
        before = newton.scale
        newton.scale = rescaled(before, arrowhead.diagonal(newton.layout, entries)[0])
        if np.abs(np.log(newton.scale / before)).max() < 4:
            break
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


def _conditional(
    marginal: Marginal, peak: Peak, frame: Frame, entries: Floats, rng: np.random.Generator
) -> Conditional:
    """Regress the conditional mode on θ for the anchor, and begin the basis of precisions."""
    newton, dim = marginal.newton, len(peak.theta)
    layout, anchor = newton.layout, peak.gaussian.mean
    if dim:
        n_probes = min(max(-(-12 * (dim + 1) // layout.size), 1), layout.n_colours // 4 or 1)
        if layout.n_colours > 2:
            factor = newton.factorize(entries)
            signs = rng.choice([-1.0, 1.0], (1, n_probes, layout.size))
            probes = factor.colour(signs)[0] * (1.0 if newton.quadratic else 1e-4)
            newton.basis = PrecisionBasis(layout, factor, probes, entries)
            newton.learning = True
        n_features = anchor_features(np.empty((0, dim))).shape[1]
        v = 1.2 * stratified_normal(rng, 2 * n_features + 4, dim)
        modes = np.concatenate(
            [marginal.near(peak, frame.place(part))[1] for part in np.split(v, [4, 12])]
        )
        weight = np.exp(-np.square(v).mean(axis=1, keepdims=True) / 4)
        offsets = np.nan_to_num(modes - anchor)
        fitted = np.linalg.lstsq(weight * anchor_features(v), weight * offsets)[0]
        fitted[0] += anchor[0]
        anchor = fitted
    shape = (
        INNOVATION.n_coefficients,
        innovation_features(np.empty((0, dim))).shape[1],
        layout.size,
    )
    innovations = None if newton.quadratic else np.zeros(shape)
    return Conditional(marginal.split, newton, frame, anchor, innovations)
