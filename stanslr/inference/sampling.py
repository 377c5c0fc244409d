"""Draws from q that the program accepts, made in chunks so that memory stays flat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.errors import FitError
from stanslr.targets.base import Target

_CHUNK_NUMBERS = 2_000_000
_REUSED_NUMBERS = 200_000  # larger temporaries come from the system afresh, page by page
_STRATA = 250  # enough draws at once for stratification to work
_MOST_WATCHED = 2000
_WHOLE_POINTS = 16
_LEAST_ACCEPTED_SHARE = 0.02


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


def draw_sample(
    target: Target,
    q: Approximation,
    n: int,
    rng: np.random.Generator,
    keep: Sequence[str] | None = None,
) -> Sample:
    """Draw until `n` points have a finite log density."""
    watched = _watched_coordinates(target)
    values = np.empty((n, len(target.column_names(keep))))
    log_p, log_q, watched_points = np.empty(n), np.empty(n), np.empty((n, len(watched)))
    whole_points = np.empty((min(n, _WHOLE_POINTS), target.dim))
    total, total_square = np.zeros(target.dim), np.zeros(target.dim)
    width = max(target.dim, len(target.column_names()), 1)
    chunk = max(_REUSED_NUMBERS // width, min(_STRATA, _CHUNK_NUMBERS // width), 1)
    done = tried = 0
    while done < n:
        if done + 10 < _LEAST_ACCEPTED_SHARE * tried:
            raise FitError(
                f"The program rejected {tried - done} of {tried} draws "
                f"({target.last_rejection() or 'the log density is not finite'}). "
                "Declare bounds on the parameters that match where the density is defined."
            )
        points, density = q.draw(min(chunk, n - done), rng)
        tried += len(points)
        posterior = target.log_density(points)
        accepted = np.isfinite(posterior) & np.isfinite(density)
        if not accepted.any():
            continue
        if not accepted.all():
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
    return Sample(
        values, log_p, log_q, watched, watched_points, whole_points, variance, 1 - n / tried
    )


def _watched_coordinates(target: Target) -> Ints:
    if target.dim <= _MOST_WATCHED:
        return np.arange(target.dim)
    share = max(_MOST_WATCHED // len(target.variables), 1)
    spreads = [
        np.linspace(v.start, v.start + v.size - 1, min(v.size, share)).astype(int)
        for v in target.variables
    ]
    return np.concatenate(spreads)
