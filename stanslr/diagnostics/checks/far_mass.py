"""A posterior that does not fall off, which no sampler can mend."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.language.declared import Declaration
from stanslr.levels.transport import Transport
from stanslr.targets.base import Target

_DISTANCES = (6.0, 20.0, 100.0, 1e3, 1e4)  # in standard deviations
# Further out, a point may fail by overflow and not by a wall. Until chains have explored, q may be
# much too narrow, so that a proper posterior still rises at the nearer distance.
_OVERFLOWING = {True: 20.0, False: 100.0}
_MOST_AXES = 8
_WIDEST, _OVERFLOWED = 1e13, 1e300
_WIDEST_RIDGE = 1e7  # times the conditional standard deviation, likewise
_WIDEST_LOG = 10.0  # a log with no prior that spreads further is held only by rounding

_Heights: TypeAlias = Callable[[Ints, float], Floats]  # of log p along these rays, so far out


def check_widths(
    target: Target, points: Floats, scale: Floats, is_log: Bools, is_proper: Bools | bool = False
) -> Iterator[Reason]:
    """A q that follows a flat direction goes on until rounding or overflow stops it.

    `points` are draws, and `scale` the conditional standard deviations at the mode.
    """
    middle, width = _middle_and_width(points)
    is_endless = width > np.minimum(_WIDEST, _WIDEST_RIDGE * scale)
    is_endless |= is_log & (width > np.maximum(_WIDEST_LOG, np.abs(middle) / 4))
    yield from _reason(target, np.flatnonzero(is_endless).tolist(), is_proper)


def check_far_mass(
    target: Target,
    q: Approximation,
    points: Floats,
    scale: Floats,
    *,
    is_explored: bool = False,
    is_proper: Bools | bool = False,
) -> Iterator[Reason]:
    """By walking outward. Once chains have explored and failed, it need not go as far."""
    middle, width = _middle_and_width(points)
    distances = _DISTANCES[: 3 if is_explored else None]
    overflowing = _OVERFLOWING[is_explored]
    centred = np.nan_to_num(points - middle).clip(-4 * width, 4 * width)
    endless = _walk(*_straight(target, centred, middle, width / scale), distances, overflowing)
    if not endless and isinstance(q, Mapped):
        endless = _walk(*_curved(target, q.transport), distances, overflowing)
    yield from _reason(target, endless, is_proper)


def check_priors(target: Target, declarations: Mapping[str, Declaration]) -> Iterator[Reason]:
    """For chains that have not mixed, the likeliest cause that the source can show."""
    flat = [n for n, d in declarations.items() if not d.priors and not (d.lower and d.upper)]
    if names := tuple(flat[: limits.MOST_NAMED]):
        message = (
            f"No prior was found for {', '.join(names)}, so the posterior may be improper or "
            "unidentified. Give each a proper prior."
        )
        yield Reason("unreliable", names, message, check="far mass")


def _middle_and_width(points: Floats) -> tuple[Floats, Floats]:
    """A point that has overflowed counts as one far point, which the others can outvote."""
    points = np.nan_to_num(points, nan=_OVERFLOWED, posinf=_OVERFLOWED, neginf=-_OVERFLOWED)
    middle = np.median(points, axis=0)
    width = np.median(np.abs(points - middle), axis=0) * 1.5
    return middle, np.where(np.abs(middle) < _OVERFLOWED, width, np.inf)


def _reason(target: Target, endless: list[int], is_proper: Bools | bool) -> Iterator[Reason]:
    """A coordinate that `is_proper` is never blamed: a sparse simplex underflows far out."""
    is_proper = np.broadcast_to(is_proper, target.dim)
    endless = [index for index in endless if not is_proper[index]]
    starts = {variable.start for variable in target.variables}
    endless = sorted(endless, key=lambda index: index not in starts)[: limits.MOST_NAMED]
    if names := tuple(map(target.coordinate_name, endless)):
        message = (
            f"The posterior does not fall off along {', '.join(names)}, so it looks improper or "
            "unidentified. Add a proper prior or a constraint there; no sampler can mend this."
        )
        yield Reason("unreliable", names, message, lasting=True, check="far mass")


def _walk(
    coordinates: Ints, heights: _Heights, distances: Sequence[float], overflowing: float
) -> list[int]:
    """A proper tail holds less and less of the mass, until the last point that can be evaluated."""
    rays, endless = np.arange(len(coordinates)), list[int]()
    centre = heights(rays[:1], 0.0)[0]
    for distance in distances if np.isfinite(centre) else ():
        seen = heights(rays, distance) - centre
        endless += rays[~np.isfinite(seen)].tolist() if distance > overflowing else []
        if not len(rays := rays[seen + np.log(distance) > 0]):
            break
    endless += rays.tolist() if np.isfinite(centre) else []
    return list(dict.fromkeys(coordinates[endless].tolist()))


def _straight(
    target: Target, centred: Floats, middle: Floats, widening: Floats
) -> tuple[Ints, _Heights]:
    """Along the coordinates that have widened most, alone and with the others following."""
    order = np.argsort(-widening)
    widest = [v.start + widening[v.coordinates].argmax() for v in target.variables if v.size]
    # Each variable's widest comes first, so that a long vector cannot hide the rest of a ridge.
    axes = order[np.argsort(~np.isin(order, widest), kind="stable")][:_MOST_AXES]
    sd = np.sqrt(np.square(centred[:, axes]).mean(axis=0)) + 1e-300
    following = (centred[:, axes] / sd).T @ centred / len(centred)
    alone = np.zeros_like(following)
    alone[np.arange(len(axes)), axes] = sd
    directions = np.concatenate([following, -following, alone, -alone])
    # The median of many latents is too smooth, and from there a funnel's density rises for ever.
    start = middle + centred[np.square(centred[:, axes] / sd).sum(axis=1).argmin()]
    return np.tile(axes, 4), lambda rays, far: target.log_density(start + far * directions[rays])


def _curved(target: Target, transport: Transport) -> tuple[Ints, _Heights]:
    """Along q's own axes, which follow a funnel. With the latents' noise held, it is a bound."""
    count, dim = min(transport.n_leading, _MOST_AXES), len(transport.width)
    # Regular signs would be far from a typical draw of a long series.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (dim, 1))

    def heights(rays: Ints, distance: float) -> Floats:
        noise = np.tile(signs, len(rays))
        noise[:count] = 0
        noise[rays % count, np.arange(len(rays))] = np.where(rays < count, distance, -distance)
        points, log_det, _ = transport.push(noise)
        return np.nan_to_num(
            target.log_density(points) + log_det, nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )

    return np.tile(transport.coordinates.order[:count], 2), heights
