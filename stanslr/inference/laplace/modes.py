"""The search for modes from several starts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.errors import FitError
from stanslr.inference.initial import Initial
from stanslr.inference.laplace.joint_start import starts_all_top
from stanslr.inference.laplace.marginal_start import find_marginal_mode, start_at
from stanslr.inference.laplace.start import NEGLIGIBLE_LOG_MASS, Start
from stanslr.language.declared import Declaration
from stanslr.targets.base import Target

_STAN_RADIUS = 2.0
_FAR = 40.0  # standard deviations
_SCANNED = 50  # points each way, two standard deviations apart
_BUMP_DEPTH = 50.0
_STRIDE, _MOST_STRIDES = 1.5, 30
_HEAVY_TAILED = ("cauchy", "student_t")
_RESTART_UP_TO = 5000


def find_modes(
    target: Target,
    declarations: Mapping[str, Declaration],
    top: Ints,
    initial: Initial,
    rng: np.random.Generator,
) -> list[Start]:
    """Distinct modes of some weight, heaviest first."""
    if len(top) == target.dim:
        starts = _joint_modes(target, declarations, top, initial, rng)
    else:
        starts = _marginal_modes(target, declarations, top, initial, rng)
    if not starts:
        raise FitError("The log density is not finite near the start. Pass other inits.")
    starts.sort(key=lambda start: -start.log_mass)
    return [s for s in starts if s.log_mass > starts[0].log_mass - NEGLIGIBLE_LOG_MASS]


def scattered(target: Target, initial: Initial, pairs: int, rng: np.random.Generator) -> Floats:
    """Opposite pairs about the initial point, so that both sides of a symmetry are tried."""
    radius = _STAN_RADIUS * min(1.0, 10 * initial.radius)
    moves = rng.uniform(-radius, radius, (pairs, target.dim))
    return np.concatenate([initial.point + moves, initial.point - moves])


def _joint_modes(
    target: Target,
    declarations: Mapping[str, Declaration],
    order: Ints,
    initial: Initial,
    rng: np.random.Generator,
) -> list[Start]:
    """More starts where the program is nonlinear, and more again once they disagree."""
    linear = bool(declarations) and not any(d.may_have_modes for d in declarations.values())
    others = scattered(target, initial, 1 if linear else min(target.dim, 8), rng)
    points = np.concatenate([initial.point[None], others])
    starts = starts_all_top(target, order, points, initial.radius, [])
    if len(starts) > 1:
        points = scattered(target, initial, 4, rng)
        starts = starts_all_top(target, order, points, initial.radius, starts)
    for _ in range(3 if starts else 0):
        heaviest = starts[0]
        further = [
            *_other_slopes(target, heaviest, order),
            *_priors(target, declarations, heaviest),
        ]
        if not linear:
            further += [*_beyond(heaviest, order, rng), *_bumps(target, heaviest, order)]
        if further:
            starts = starts_all_top(target, order, np.stack(further), initial.radius, starts)
        if starts[0] is heaviest:
            break
    return starts


def _beyond(start: Start, order: Ints, rng: np.random.Generator) -> Floats:
    """The mode's mirror image, and two far points that between them face any other mode."""
    direction = rng.standard_normal(len(order))
    far = _FAR * direction / np.linalg.norm(direction)
    return np.vstack([-start.point, start.frame.place(np.stack([far, -far]))[:, np.argsort(order)]])


def _priors(
    target: Target, declarations: Mapping[str, Declaration], start: Start
) -> Iterator[Floats]:
    """Where each heavy-tailed prior would put its parameter, however far off the data are."""
    for variable in target.variables:
        declared = declarations.get(variable.name)
        unbounded = declared is not None and declared.lower is None and declared.upper is None
        for prior in declared.priors if declared and unbounded else ():
            if prior.distribution in _HEAVY_TAILED and (centre := prior.arguments[-2]) is not None:
                point = start.point.copy()
                point[variable.coordinates] = centre
                if np.abs(point - start.point).max(initial=0) > 3 * (prior.arguments[-1] or 0):
                    yield point


def _other_slopes(target: Target, start: Start, order: Ints) -> Iterator[Floats]:
    """Points along each coordinate where the density rises again, at ever longer steps.

    A heavy-tailed term is felt far from its own mode. A light-tailed density ends the walk at once,
    but for the mirror image, which is where a bounded angle wraps round.
    """
    widths = np.linalg.norm(np.linalg.inv(start.frame.root), axis=0) ** -1
    moves = np.zeros((2 * len(order), target.dim))
    moves[np.arange(len(moves)), np.tile(order, 2)] = 3 * np.append(widths, -widths)
    height = target.log_density(start.point[None])[0]
    points = start.point * (1 - 2 * np.eye(target.dim))
    apart = np.abs(start.point[order]) > widths
    yield from (
        p for p in points[order][apart] if target.log_density(p[None]) > height - _BUMP_DEPTH
    )
    for _ in range(_MOST_STRIDES):
        values, gradients = target.evaluate(start.point + moves)
        rising = (gradients * moves).sum(axis=1) > 0
        yield from start.point + moves[rising]
        moves = _STRIDE * moves[~rising & (values > height - 2 * _BUMP_DEPTH)]
        if not len(moves):
            return


def _bumps(target: Target, start: Start, order: Ints) -> Iterator[Floats]:
    """The highest other local maxima along each coordinate, as a periodic model has."""
    widths = np.linalg.norm(start.frame.root, axis=1)
    for index, width in zip(order, widths, strict=True):
        reach = min(_SCANNED, int(max(2 * _STAN_RADIUS, abs(start.point[index])) / (2 * width)))
        line = np.tile(start.point, (2 * reach + 1, 1))
        line[:, index] += 2 * width * np.arange(-reach, reach + 1)
        heights = target.log_density(line)
        peaks = 1 + np.flatnonzero(heights[1:-1] > np.maximum(heights[:-2], heights[2:]))
        peaks = peaks[(peaks != reach) & (heights[peaks] > heights[reach] - _BUMP_DEPTH)]
        yield from line[peaks[np.argsort(-heights[peaks])[:3]]]


def _marginal_modes(
    target: Target,
    declarations: Mapping[str, Declaration],
    top: Ints,
    initial: Initial,
    rng: np.random.Generator,
) -> list[Start]:
    before = target.n_evaluations
    mode = find_marginal_mode(target, top, initial, rng)
    first, marginal, peak = start_at(mode, rng), mode.marginal, mode.peak
    if target.dim > _RESTART_UP_TO or target.evaluations_left < 3 * (target.n_evaluations - before):
        return [first]
    signed = np.zeros(target.dim, bool)
    for variable in target.variables:
        declared = declarations.get(variable.name)
        signed[variable.coordinates] = declared is None or (
            declared.lower is None and declared.may_have_modes
        )
    restarts = []
    if signed[top].any():
        restarts.append(np.where(signed, -first.point, first.point))
    if not marginal.newton.quadratic or any(d.in_mixture for d in declarations.values()):
        section = marginal.split.at(peak.theta[None])
        other = marginal.at(peak.theta, -peak.gaussian.mean[0]).gaussian
        apart = peak.gaussian.factor.standardise((other.mean - peak.gaussian.mean)[None])
        if other.converged[0] and np.abs(apart).max() > 3:
            restarts.append(section.points(other.mean[None])[0])
    starts = [first]
    for point in restarts:
        if np.isfinite(target.log_density(point[None])[0]):
            found = find_marginal_mode(target, top, replace(initial, point=point), rng)
            if not any(_same(found.point, known, top) for known in starts):
                starts.append(start_at(found, rng))
    return starts


def _same(point: Floats, known: Start, top: Ints) -> bool:
    assert known.conditional is not None
    theta = point[None, top]
    if np.abs(known.frame.standardise(theta)).max(initial=0) > 3:
        return False
    section, gaussian = known.conditional.gaussians(theta)
    offsets = section.latents(point[None]) - gaussian.mean[:, None]
    return bool(np.abs(gaussian.factor.standardise(offsets)).max() < 3)
