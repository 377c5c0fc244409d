"""Probes beyond q's tails, for mass that no statistic of q's own draws can see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.inference.sampling import Sample
from stanslr.targets.base import Target

_DISTANCES = (5.0, 12.0, 30.0, 100.0, 1e3, 1e4)  # in standard deviations
_NEGLIGIBLE_LOG_MASS = -8.0
_NOTABLE_LOG_MASS = np.log(0.02)
_COVERED_WITHIN = 2.0  # log p - log q above its usual level
_MOST_AXES = 40


@dataclass(frozen=True)
class Tail:
    """A direction in which the posterior has mass that q lacks."""

    coordinate: int
    endless: bool  # the mass had not begun to fall at the last point that could be evaluated


@dataclass(frozen=True)
class _Axes:
    """Whitened directions: `probe` maps offsets along them to heights and to points."""

    coordinates: Ints
    probe: Callable[[Floats], tuple[Floats, Floats]]


def missed_tails(target: Target, q: Approximation, sample: Sample) -> list[Tail]:
    usual = float(np.median(sample.log_p - sample.log_q))
    tails: list[Tail] = []
    for _, part in q.components():
        for axes in _axes(target, part, sample):
            tails += _walk(target, q, axes, usual)
    return tails


def _walk(target: Target, q: Approximation, axes: _Axes, usual: float) -> Iterator[Tail]:
    """Go outward along each axis for as long as the mass there is worth counting."""
    count = len(axes.coordinates)
    directions = np.concatenate([np.eye(count), -np.eye(count)])
    centre = axes.probe(np.zeros((1, count)))[0][0]
    rays, last = np.arange(2 * count), np.zeros(2 * count)
    missed, endless = np.zeros(2 * count, bool), np.zeros(2 * count, bool)
    for distance in _DISTANCES:
        heights, points = axes.probe(distance * directions[rays])
        log_mass = heights - centre + np.log(distance / np.sqrt(2 * np.pi))
        seen = np.isfinite(log_mass)
        endless[rays[seen]] = (log_mass > np.maximum(last[rays], 0))[seen]
        if (notable := seen & (log_mass > _NOTABLE_LOG_MASS)).any():
            excess = target.log_density(points[notable]) - q.log_density(points[notable]) - usual
            missed[rays[notable]] |= excess > _COVERED_WITHIN
        last[rays] = log_mass
        rays = rays[seen & (log_mass > _NEGLIGIBLE_LOG_MASS)]
        if not len(rays):
            break
    for ray in np.flatnonzero(missed | endless):
        yield Tail(int(axes.coordinates[ray % count]), bool(endless[ray]))


def _axes(target: Target, q: Approximation, sample: Sample) -> Iterator[_Axes]:
    if not isinstance(q, Hierarchical):
        yield from _sample_axes(target, sample)
        return
    if q.top.dim:
        yield _top_axes(target, q)
    if q.conditional is not None:
        yield _latent_axes(q)


def _top_axes(target: Target, q: Hierarchical) -> _Axes:
    middle = q.top.transform(np.zeros((1, q.top.dim)))[0]
    spans = q.top.transform(np.concatenate([np.eye(q.top.dim), -np.eye(q.top.dim)]))[0]
    directions = (spans[: q.top.dim] - spans[q.top.dim :]) / 2

    def probe(offsets: Floats) -> tuple[Floats, Floats]:
        theta = middle + offsets @ directions
        if q.conditional is None:
            points = theta[:, np.argsort(q.top_coordinates)]
            return target.log_density(points), points
        section, gaussians = q.conditional.gaussians(theta)
        trusted = gaussians.converged & ~gaussians.factor.repaired
        heights = np.where(trusted, gaussians.log_marginal, -np.inf)
        return heights, section.points(gaussians.mean[:, None])

    return _Axes(q.top_coordinates, probe)


def _latent_axes(q: Hierarchical) -> _Axes:
    """The last coordinates to be eliminated, where a flat direction shows, and the widest."""
    assert q.conditional is not None
    section, gaussian = q.conditional.gaussians(q.top.transform(np.zeros((1, q.top.dim)))[0])
    layout = q.conditional.newton.layout
    last = np.arange(layout.size)[-min(max(layout.n_border, 1), _MOST_AXES) :]
    chosen = np.union1d(last, np.argsort(gaussian.factor.band[0, :, 0])[:2])
    white = np.zeros((1, len(chosen), layout.size))
    white[0, np.arange(len(chosen)), chosen] = 1
    directions = gaussian.factor.colour(white)[0]

    def probe(offsets: Floats) -> tuple[Floats, Floats]:
        x = (gaussian.mean + offsets @ directions)[None]
        return section.log_density(x)[0], section.points(x)

    return _Axes(q.conditional.split.latent[chosen], probe)


def _sample_axes(target: Target, sample: Sample) -> Iterator[_Axes]:
    points = sample.watched_points
    if target.dim > _MOST_AXES or len(points) < 5 * target.dim:
        return
    middle, sd = np.median(points, axis=0), points.std(axis=0)
    if not (sd > 0).all():
        return
    correlation = np.atleast_2d(np.corrcoef(points.T)) + 1e-10 * np.eye(target.dim)
    directions = np.linalg.cholesky(correlation).T * sd

    def probe(offsets: Floats) -> tuple[Floats, Floats]:
        probed = middle + offsets @ directions
        return target.log_density(probed), probed

    yield _Axes(np.arange(target.dim), probe)
