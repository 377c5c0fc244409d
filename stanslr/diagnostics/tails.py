"""Probes beyond q's tails, for mass that no statistic of q's own draws can see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.laplace import Newton
from stanslr.inference.sampling import Sample
from stanslr.structure.layout import Layout
from stanslr.structure.split import Split
from stanslr.targets.base import Target

_DISTANCES = (3.3, 5.0, 12.0, 30.0, 100.0, 1e3, 1e4)  # in standard deviations
_NEGLIGIBLE_LOG_MASS = -8.0
_NOTABLE_LOG_MASS = np.log(0.01)
_COVERED_WITHIN = 2.0  # log p - log q above its usual level
_MOST_AXES = 40


@dataclass(frozen=True)
class Tail:
    """A direction in which the posterior has mass that q lacks."""

    coordinate: int
    endless: bool  # the mass had not begun to fall at the last point that could be evaluated


@dataclass(frozen=True)
class _Axes:
    """Whitened directions, with log p and log q at offsets along them, each up to a constant."""

    coordinates: Ints
    log_p: Callable[[Floats], Floats]
    log_q: Callable[[Floats], Floats]


def missed_tails(target: Target, q: Approximation, sample: Sample) -> list[Tail]:
    return [
        tail
        for _, part in q.components()
        for axes in _axes(target, part, sample)
        for tail in _walk(axes)
    ]


def _walk(axes: _Axes) -> Iterator[Tail]:
    """Go outward along each axis for as long as the mass there is worth counting."""
    count = len(axes.coordinates)
    directions, origin = np.concatenate([np.eye(count), -np.eye(count)]), np.zeros((1, count))
    centre = axes.log_p(origin)[0]
    rays, last = np.arange(2 * count), np.zeros(2 * count)
    missed, endless = np.zeros(2 * count, bool), np.zeros(2 * count, bool)
    for distance in _DISTANCES:
        offsets = distance * directions[rays]
        heights = axes.log_p(offsets) - centre
        log_mass = heights + np.log(distance / np.sqrt(2 * np.pi))
        seen = np.isfinite(log_mass)
        endless[rays[seen]] = (log_mass > np.maximum(last[rays], 0))[seen]
        # A tail that has been falling like exp(-rate·t) holds its density over the rate.
        beyond = log_mass - np.log(np.maximum(-heights, 1))
        if (notable := seen & (beyond > _NOTABLE_LOG_MASS)).any():
            log_q = axes.log_q(np.concatenate([origin, offsets[notable]]))
            missed[rays[notable]] |= heights[notable] - log_q[1:] + log_q[0] > _COVERED_WITHIN
        last[rays] = log_mass
        rays = rays[seen & (log_mass > _NEGLIGIBLE_LOG_MASS)]
        if not len(rays):
            break
    for ray in np.flatnonzero(missed | endless):
        yield Tail(int(axes.coordinates[ray % count]), bool(endless[ray]))


def _axes(target: Target, q: Approximation, sample: Sample) -> Iterator[_Axes]:
    if not isinstance(q, Hierarchical):
        yield from _sample_axes(target, q, sample)
        return
    if q.top.dim:
        yield _top_axes(target, q)
    if q.conditional is not None:
        yield _latent_axes(q)
    elif q.top.is_curved and len(sample.watched) == target.dim:
        yield from (_ridge_axis(target, sample, index) for index in range(target.dim))


def _top_axes(target: Target, q: Hierarchical) -> _Axes:
    middle = q.top.transform(np.zeros((1, q.top.dim)))[0]
    spans = q.top.transform(np.concatenate([np.eye(q.top.dim), -np.eye(q.top.dim)]))[0]
    directions = (spans[: q.top.dim] - spans[q.top.dim :]) / 2

    lower = q.conditional

    def log_p(offsets: Floats) -> Floats:
        theta = middle + offsets @ directions
        if lower is None:
            return target.log_density(theta[:, np.argsort(q.top_coordinates)])
        section, gaussians = lower.gaussians(theta)
        # A lower bound on the marginal, with the same noise at every θ.
        z = np.random.default_rng(0).standard_normal(len(lower.split.latent))
        x, log_q = lower.transform(theta, gaussians, np.tile([z, -z], (len(theta), 1, 1)))
        return np.asarray((section.log_density(x) - log_q).mean(axis=1))

    return _Axes(q.top_coordinates, log_p, lambda at: q.top.log_density(middle + at @ directions))


def _ridge_axis(target: Target, sample: Sample, index: int) -> _Axes:
    """One coordinate's Laplace marginal, which follows a curved ridge where a line leaves it."""
    points = sample.watched_points
    low, middle, high = np.quantile(points[:, index], [0.16, 0.5, 0.84])
    split = Split(target, np.array([index]), np.delete(np.arange(target.dim), index))
    newton = Newton(Layout.dense(target.dim - 1), 0.1 * points[:, split.latent].std(axis=0))

    def log_p(offsets: Floats) -> Floats:
        theta = middle + offsets * (high - low) / 2
        nearest = points[np.abs(points[:, index] - theta).argmin(axis=1)]
        found = newton.solve(split.at(theta), nearest[:, split.latent], 0.3, 12)
        return np.where(found.converged & ~found.factor.repaired, found.log_marginal, -np.inf)

    def log_q(offsets: Floats) -> Floats:
        """From the share of draws beyond, as in a Gaussian's tail."""
        beyond = np.sign(offsets) * (points[:, index] - middle - offsets * (high - low) / 2) >= 0
        share = (beyond.sum(axis=1) + 0.5) / len(points)
        return np.asarray(np.log(share * np.maximum(np.sqrt(2 * np.pi) * np.abs(offsets[:, 0]), 1)))

    return _Axes(split.top, log_p, log_q)


def _latent_axes(q: Hierarchical) -> _Axes:
    """The last coordinates to be eliminated, where a flat direction shows, and the widest."""
    assert q.conditional is not None
    section, gaussian = q.conditional.gaussians(q.top.transform(np.zeros((1, q.top.dim)))[0])
    layout = q.conditional.newton.layout
    last = np.arange(layout.size)[-min(max(layout.n_border, 1), _MOST_AXES) :]
    chosen = np.union1d(last, np.argsort(gaussian.factor.band[0, :, 0])[:2])
    white = np.zeros((1, len(chosen), layout.size))
    white[0, np.arange(len(chosen)), chosen] = 1
    directions = gaussian.factor.correlate(white)[0]

    def place(offsets: Floats) -> Floats:
        return section.points((gaussian.mean + offsets @ directions)[None])

    split = q.conditional.split
    return _along(split.latent[chosen], split.target, q, place)


def _along(
    coordinates: Ints, target: Target, q: Approximation, place: Callable[[Floats], Floats]
) -> _Axes:
    return _Axes(
        coordinates, lambda at: target.log_density(place(at)), lambda at: q.log_density(place(at))
    )


def _sample_axes(target: Target, q: Approximation, sample: Sample) -> Iterator[_Axes]:
    points = sample.watched_points
    if target.dim > _MOST_AXES or len(points) < 5 * target.dim:
        return
    middle, sd = np.median(points, axis=0), points.std(axis=0)
    if not (sd > 0).all():
        return
    correlation = np.atleast_2d(np.corrcoef(points.T)) + 1e-10 * np.eye(target.dim)
    directions = np.linalg.cholesky(correlation).T * sd

    yield _along(np.arange(target.dim), target, q, lambda at: middle + at @ directions)
