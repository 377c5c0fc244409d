"""Draws from q that the program accepts, made in chunks so that memory stays flat."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Bools, Floats, Ints, chunks
from stanslr.approximation.base import Approximation
from stanslr.errors import FitError
from stanslr.sampling.weighted import stray_floor
from stanslr.targets.base import OutOfTimeError, Target
from stanslr.targets.messages import mend

_CHUNK_NUMBERS = 2_000_000
_REUSED_NUMBERS = 200_000  # larger temporaries come from the system afresh, page by page
_STRATA = 250  # enough draws at once for stratification to work
_MOST_WATCHED = 2000
_WHOLE_POINTS, _FARTHEST = 16, 12
_LEAST_ACCEPTED_SHARE = 0.02
_FIRST_BATCH = 4
_SHORTEST = 8  # draws of a chain, for its halves to have an autocorrelation
_FEWEST_COMPARED = 10  # draws, to know the usual level of log p - log q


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
    seed: int | None = None  # of the draws, where their log p was left for later
    chain: Ints | None = None  # of each draw, where they are chains', one after another in order
    divergent: Bools | None = None  # whether a transition diverged on the way to each of those

    @property
    def by_chain(self) -> Ints | None:
        """The rows of each chain, cut to one length. None if there are no chains to diagnose."""
        if self.chain is None:
            return None
        _, starts, lengths = np.unique(self.chain, return_index=True, return_counts=True)
        return starts[:, None] + np.arange(lengths.min()) if lengths.min() >= _SHORTEST else None


Part: TypeAlias = tuple[Floats, Floats, Floats]  # points, log p and log q


def draw_sample(
    target: Target,
    q: Approximation,
    n: int,
    rng: np.random.Generator,
    keep: Sequence[str] | None = None,
    *,
    screen: bool = True,
    may_screen: bool = True,
    with_density: bool = True,  # for the first few draws
) -> Sample:
    """With `screen`, draw until `n` points have a finite log density, and are not strays.

    A rare draw past a steep wall changes no quantile, but would ruin a mean. Where q is known to
    make none, log p is left as NaN, and `fill_densities` computes it for whoever needs it.
    """
    seed, shares = int(rng.integers(2**31)), [0.0, 0.0]
    first = _WHOLE_POINTS * with_density
    parts = (
        _screened(target, q, n, seed, shares) if screen else _unscreened(target, q, n, seed, first)
    )
    sample = collect(target, parts, n, rng, keep)
    is_repeatable = not screen and len(sample.values) == n
    with suppress(OutOfTimeError):  # the draws in hand are better than none
        if is_repeatable and may_screen and with_density and _has_far_stray(target, sample):
            return draw_sample(target, q, n, rng, keep)
    return replace(
        sample,
        rejected_share=shares[0],
        stray_share=shares[1],
        seed=seed if is_repeatable else None,
    )


def _has_far_stray(target: Target, sample: Sample) -> bool:
    """Any stray is likely to be among the few draws that lie farthest out."""
    points = sample.watched_points
    if len(points) <= _WHOLE_POINTS or points.shape[1] < target.dim:
        return False
    low, middle, high = np.quantile(points, [0.25, 0.5, 0.75], axis=0)
    scores = (points - middle) / (high - low)
    far = np.argsort(np.abs(scores).max(axis=1))[-_FARTHEST:]
    # A scale's wall stands nearer than the long tails of the effects that it scales.
    scalars = [variable.start for variable in target.variables if variable.size == 1]
    ends = scores[:, scalars[: _FARTHEST // 2]]
    far = np.union1d(far, [ends.argmin(axis=0), ends.argmax(axis=0)])
    usual = (sample.log_p - sample.log_q)[:_WHOLE_POINTS]
    return not (target.log_density(points[far]) - sample.log_q[far] > stray_floor(usual)).all()


def fill_densities(target: Target, q: Approximation, sample: Sample) -> None:
    """Draw the same points again from their seed, since only some coordinates were kept."""
    done, n = 0, len(sample.log_p)
    assert sample.seed is not None
    for points, _, _ in _unscreened(target, q, n, sample.seed, first=0):
        sample.log_p[done : (done := done + len(points))] = target.log_density(points)


def collect(
    target: Target,
    parts: Iterable[Part],
    n: int,
    rng: np.random.Generator,
    keep: Sequence[str] | None,
) -> Sample:
    """The outputs at `n` points, which come in parts so that memory stays flat.

    At a deadline it returns the draws that are finished, if there are any.
    """
    watched = watched_coordinates(target)
    values = np.empty((n, len(target.column_names(keep))))
    log_p, log_q, watched_points = np.empty(n), np.empty(n), np.empty((n, len(watched)))
    whole_points = np.empty((min(n, _WHOLE_POINTS), target.dim))
    total, total_square, done = np.zeros(target.dim), np.zeros(target.dim), 0
    try:
        for points, posterior, density in parts:
            for batch in _batches(len(points), done, _FIRST_BATCH):
                new, rows = points[batch], slice(done, done + batch.stop - batch.start)
                values[rows] = target.constrain(new, int(rng.integers(2**31)), keep)
                log_p[rows], log_q[rows] = posterior[batch], density[batch]
                watched_points[rows] = new if len(watched) == target.dim else new[:, watched]
                whole_points[rows] = new[: len(whole_points[rows])]
                new = new - whole_points[0]  # keeps the variance exact in raw units
                total += new.sum(axis=0)
                total_square += np.einsum("ij,ij->j", new, new)
                done = rows.stop
    except OutOfTimeError:
        if not done:
            raise
    variance = (total_square - total**2 / done) / max(done - 1, 1)
    return Sample(
        values[:done],
        log_p[:done],
        log_q[:done],
        watched,
        watched_points[:done],
        whole_points[:done],
        variance,
        0.0,
    )


def collect_chains(
    target: Target,
    q: Approximation,
    points: Floats,
    log_p: Floats,
    chain: Ints,
    divergent: Bools,
    rng: np.random.Generator,
    keep: Sequence[str] | None,
) -> Sample:
    """The chains advance together, so that a deadline leaves the beginning of each."""
    order = np.argsort(np.arange(len(chain)) - np.searchsorted(chain, chain), kind="stable")

    def parts() -> Iterator[Part]:
        for rows in (order[part] for part in chunks(len(order), part_size(target))):
            posterior = log_p[rows]
            if (unknown := np.isnan(posterior)).any():
                posterior[unknown] = target.log_density(points[rows[unknown]])
            yield points[rows], posterior, q.log_density(points[rows])

    sample = collect(target, parts(), len(order), rng, keep)
    back = np.argsort(made := order[: len(sample.values)])
    for matrix in (sample.values, sample.watched_points):
        for columns in chunks(matrix.shape[1], max(_CHUNK_NUMBERS // len(back), 1)):
            matrix[:, columns] = matrix[back, columns]
    rows = made[back]
    return replace(
        sample,
        log_p=sample.log_p[back],
        log_q=sample.log_q[back],
        whole_points=points[rows[:_WHOLE_POINTS]],
        chain=chain[rows],
        divergent=divergent[rows],
    )


def _batches(count: int, done: int, least: int) -> Iterator[slice]:
    """None is larger than all before it, so a deadline wastes at most half of the work."""
    start = 0
    while start < count:
        yield slice(start, start := min(start + max(done + start, least), count))


def part_size(target: Target) -> int:
    width = max(target.dim, len(target.column_names()), 1)
    return max(_REUSED_NUMBERS // width, min(_STRATA, _CHUNK_NUMBERS // width), 1)


def _unscreened(
    target: Target, q: Approximation, n: int, seed: int, first: int = _WHOLE_POINTS
) -> Iterator[Part]:
    """The `first` few get their density, by which a model that is loaded again is checked."""
    rng, size = np.random.default_rng(seed), part_size(target)
    for done in range(0, n, size):
        points, log_q = q.draw(min(size, n - done), rng)
        log_p = np.full(len(points), np.nan)
        if done < first:
            log_p[: first - done] = target.log_density(points[: first - done])
        yield points, log_p, log_q


def _screened(
    target: Target, q: Approximation, n: int, seed: int, shares: list[float]
) -> Iterator[Part]:
    """It leaves the shares of rejected and of stray draws in `shares`."""
    rng, size = np.random.default_rng(seed), part_size(target)
    done = tried = strays = 0
    seen = np.empty(0)  # log p - log q at the first draws, whose usual level tells a stray
    while done < n:
        if done + 10 < _LEAST_ACCEPTED_SHARE * tried:
            reason = target.last_rejection() or "the log density is not finite"
            raise FitError(
                f"The program rejected {tried - done} of {tried} draws ({reason}). {mend(reason)}"
            )
        drawn, log_q = q.draw(max(min(size, n - done), _FEWEST_COMPARED * (not tried)), rng)
        for batch in _batches(len(drawn), tried, _WHOLE_POINTS):
            points, density = drawn[batch], log_q[batch]
            posterior = target.log_density(points)
            finite = np.isfinite(posterior) & np.isfinite(density)
            ratios = np.subtract(
                posterior, density, out=np.full(len(points), -np.inf), where=finite
            )
            if len(seen) < _STRATA:
                seen = np.append(seen, ratios[finite])
            accepted = ratios > stray_floor(seen) if len(seen) >= _FEWEST_COMPARED else finite
            used = int(np.searchsorted(np.cumsum(accepted), n - done)) + 1
            finite, rows = finite[:used], np.flatnonzero(accepted[:used])
            tried, strays = tried + len(finite), strays + int(finite.sum()) - len(rows)
            done += len(rows)
            shares[:] = 1 - (done + strays) / tried, strays / tried
            yield points[rows], posterior[rows], density[rows]


def watched_coordinates(target: Target) -> Ints:
    if target.dim <= _MOST_WATCHED:
        return np.arange(target.dim)
    share = max(_MOST_WATCHED // len(target.variables), 1)
    spreads = [
        np.linspace(v.start, v.start + v.size - 1, min(v.size, share)).astype(int)
        for v in target.variables
    ]
    return np.concatenate(spreads)
