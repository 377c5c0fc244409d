"""Draws from q that the program accepts, made in chunks so that memory stays flat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.errors import FitError
from stanslr.targets.base import Target
from stanslr.targets.messages import mend

_CHUNK_NUMBERS = 2_000_000
_REUSED_NUMBERS = 200_000  # larger temporaries come from the system afresh, page by page
_STRATA = 250  # enough draws at once for stratification to work
_MOST_WATCHED = 2000
_WHOLE_POINTS = 16
_LEAST_ACCEPTED_SHARE = 0.02
_FEWEST_COMPARED = 10  # draws, to know the usual level of log p - log q
_STRAY_BELOW = 15.0  # nats under that level, beyond its own spread


@dataclass(frozen=True)
class Sample:
    """Constrained draws, and as much of their unconstrained form as later steps need."""

    values: Floats  # draws by the target's columns
    log_p: Floats
    log_q: Floats
    watched: Ints  # every coordinate, or in a large model a spread over each variable
    watched_points: Floats
    whole_points: Floats  # the first few draws, for starting a sampler
    variance: Floats  # of every unconstrained coordinate
    rejected_share: float  # of q's draws, those that the program refused
    stray_share: float = 0.0  # and those that fell where the posterior has no mass


def draw_sample(
    target: Target,
    q: Approximation,
    n: int,
    rng: np.random.Generator,
    keep: Sequence[str] | None = None,
) -> Sample:
    """Draw until `n` points have a finite log density, and are not strays.

    A rare draw past a steep wall changes no quantile, but would ruin a mean.
    """
    watched = _watched_coordinates(target)
    values = np.empty((n, len(target.column_names(keep))))
    log_p, log_q, watched_points = np.empty(n), np.empty(n), np.empty((n, len(watched)))
    whole_points = np.empty((min(n, _WHOLE_POINTS), target.dim))
    total, total_square = np.zeros(target.dim), np.zeros(target.dim)
    width = max(target.dim, len(target.column_names()), 1)
    chunk = max(_REUSED_NUMBERS // width, min(_STRATA, _CHUNK_NUMBERS // width), 1)
    done = tried = strays = 0
    floor: float | None = None
    while done < n:
        if done + 10 < _LEAST_ACCEPTED_SHARE * tried:
            reason = target.last_rejection() or "the log density is not finite"
            raise FitError(
                f"The program rejected {tried - done} of {tried} draws ({reason}). {mend(reason)}"
            )
        points, density = q.draw(max(min(chunk, n - done), _FEWEST_COMPARED * (not tried)), rng)
        posterior = target.log_density(points)
        finite = np.isfinite(posterior) & np.isfinite(density)
        ratios = np.subtract(posterior, density, out=np.full(len(points), -np.inf), where=finite)
        if floor is None and finite.sum() >= _FEWEST_COMPARED:
            floor = _stray_floor(ratios[finite])
        accepted = finite if floor is None else ratios > floor
        used = int(np.searchsorted(np.cumsum(accepted), n - done)) + 1
        finite, accepted = finite[:used], np.flatnonzero(accepted[:used])
        tried, strays = tried + len(finite), strays + int(finite.sum()) - len(accepted)
        if not len(accepted):
            continue
        if len(accepted) < len(points):
            points, density, posterior = points[accepted], density[accepted], posterior[accepted]
        rows = slice(done, done + len(points))
        values[rows] = target.constrain(points, int(rng.integers(2**31)), keep)
        log_p[rows], log_q[rows] = posterior, density
        watched_points[rows] = points if len(watched) == target.dim else points[:, watched]
        whole_points[rows] = points[: len(whole_points[rows])]
        points -= whole_points[0]  # keeps the variance exact in raw units
        total += points.sum(axis=0)
        total_square += np.einsum("ij,ij->j", points, points)
        done = rows.stop
    variance = (total_square - total**2 / n) / max(n - 1, 1)
    shares = 1 - (n + strays) / tried, strays / tried
    return Sample(values, log_p, log_q, watched, watched_points, whole_points, variance, *shares)


def _stray_floor(log_ratios: Floats) -> float:
    low, middle, high = np.quantile(log_ratios, [0.25, 0.5, 0.75])
    return float(middle - _STRAY_BELOW - 10 * (high - low) - 1e-9 * abs(middle))


def _watched_coordinates(target: Target) -> Ints:
    if target.dim <= _MOST_WATCHED:
        return np.arange(target.dim)
    share = max(_MOST_WATCHED // len(target.variables), 1)
    spreads = [
        np.linspace(v.start, v.start + v.size - 1, min(v.size, share)).astype(int)
        for v in target.variables
    ]
    return np.concatenate(spreads)
