"""A posterior that does not fall off, which no sampler can mend."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.levels.transport import Transport
from stanslr.targets.base import Target

_DISTANCES = (6.0, 20.0, 100.0, 1e3, 1e4)  # in standard deviations
_OVERFLOWING = 20.0  # further out, a point may fail by overflow and not by a wall
_MOST_AXES = 8
_WIDEST = 1e13  # a flat direction takes q on until rounding stops it
_WIDEST_RIDGE = 1e7  # times the conditional standard deviation, likewise

_Heights: TypeAlias = Callable[[Ints, float], Floats]  # of log p along these rays, so far out


def check_far_mass(
    target: Target, q: Approximation, points: Floats, scale: Floats, *, is_explored: bool = False
) -> Iterator[Reason]:
    """`points` are draws, and `scale` the conditional standard deviations at the mode.

    Once chains have explored and failed, a tail need not be followed as far.
    """
    middle = np.median(points, axis=0)
    width = np.nan_to_num(np.median(np.abs(points - middle), axis=0) * 1.5, nan=np.inf)
    endless = np.flatnonzero(width > np.minimum(_WIDEST, _WIDEST_RIDGE * scale)).tolist()
    distances = _DISTANCES[: 3 if is_explored else None]
    if not endless:
        centred = (points - middle).clip(-4 * width, 4 * width)
        endless = _walk(*_straight(target, centred, middle, width / scale), distances)
    if not endless and isinstance(q, Mapped):
        endless = _walk(*_curved(target, q.transport), distances)
    if names := tuple(target.coordinate_name(int(i)) for i in endless[: limits.MOST_NAMED]):
        message = (
            f"The posterior does not fall off along {', '.join(names)}, so it looks improper or "
            "unidentified. Add a proper prior or a constraint there; no sampler can mend this."
        )
        yield Reason("unreliable", names, message, lasting=True, check="far mass")


def _walk(coordinates: Ints, heights: _Heights, distances: Sequence[float]) -> list[int]:
    """A proper tail holds less and less of the mass, until the last point that can be evaluated."""
    rays, endless = np.arange(len(coordinates)), list[int]()
    centre = heights(rays[:1], 0.0)[0]
    for distance in distances if np.isfinite(centre) else ():
        seen = heights(rays, distance) - centre
        endless += rays[~np.isfinite(seen)].tolist() if distance > _OVERFLOWING else []
        if not len(rays := rays[seen + np.log(distance) > 0]):
            break
    endless += rays.tolist() if np.isfinite(centre) else []
    return list(dict.fromkeys(coordinates[endless].tolist()))


def _straight(
    target: Target, centred: Floats, middle: Floats, widening: Floats
) -> tuple[Ints, _Heights]:
    """Along the coordinates that have widened most, alone and with the others following."""
    axes = np.argsort(-widening)[:_MOST_AXES]
    sd = np.sqrt(np.square(centred[:, axes]).mean(axis=0)) + 1e-300
    following = (centred[:, axes] / sd).T @ centred / len(centred)
    alone = np.zeros_like(following)
    alone[np.arange(len(axes)), axes] = sd
    directions = np.concatenate([following, -following, alone, -alone])
    return np.tile(axes, 4), lambda rays, far: target.log_density(middle + far * directions[rays])


def _curved(target: Target, transport: Transport) -> tuple[Ints, _Heights]:
    """Along q's own axes, which follow a funnel. With the latents' noise held, it is a bound."""
    count, dim = min(transport.n_leading, _MOST_AXES), len(transport.width)

    def heights(rays: Ints, distance: float) -> Floats:
        noise = np.tile(np.sign(np.cos(2.4 * np.arange(dim)))[:, None], len(rays))
        noise[:count] = 0
        noise[rays % count, np.arange(len(rays))] = np.where(rays < count, distance, -distance)
        points, log_det, _ = transport.push(noise)
        return np.nan_to_num(
            target.log_density(points) + log_det, nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )

    return np.tile(transport.coordinates.order[:count], 2), heights
