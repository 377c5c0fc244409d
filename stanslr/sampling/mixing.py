"""Whether Markov chains mixed: rank-normalised split R-hat and effective sample sizes.

These are the definitions of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), as in Stan.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from stanslr._arrays import Floats

_CHUNK_NUMBERS = 1_000_000


@dataclass(frozen=True)
class Mixing:
    """One figure a column. A column that never moved has R-hat ∞ and no effective draws."""

    r_hat: Floats
    bulk_ess: Floats
    tail_ess: Floats

    @property
    def ess(self) -> Floats:
        return np.minimum(self.bulk_ess, self.tail_ess)


def measure_mixing(draws: Floats) -> Mixing:
    """For draws indexed by chain, iteration and column."""
    chains, length, columns = draws.shape
    step = max(_CHUNK_NUMBERS // (chains * length), 1)
    figures = np.empty((3, columns))
    for start in range(0, columns, step):
        figures[:, start : start + step] = _measure(draws[:, :, start : start + step])
    return Mixing(*figures)


def mean_ess(draws: Floats) -> Floats:
    """The effective size for each column's mean, with draws indexed as for `measure_mixing`."""
    return _ess(_halves(draws))


def _halves(draws: Floats) -> Floats:
    """Column first, so that sorts and transforms run along contiguous memory."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()


def _measure(draws: Floats) -> Floats:
    halves = _halves(draws)
    low, middle, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(halves)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - middle))))
        tails = np.fmin(_ess(1.0 * (halves <= low)), _ess(1.0 * (halves <= high)))
        figures = np.array([r_hat, _ess(scores), np.nan_to_num(tails)])
    stuck = ~(np.ptp(halves, axis=(1, 2)) > 0)
    figures[:, stuck] = [[np.inf], [0.0], [0.0]]
    return figures


def _normal_scores(halves: Floats) -> Floats:
    flat = halves.reshape(len(halves), -1)
    n = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    rises = np.diff(ordered, axis=1) > 0
    place = np.arange(n)
    first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * place, axis=1)
    last = np.where(np.pad(rises, ((0, 0), (0, 1))), place, n - 1)
    last = np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    by_twice_the_rank = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, by_twice_the_rank[first + last], axis=1)  # ties share a rank
    return scores.reshape(halves.shape)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """Within chains, and the pooled estimate that adds the variance between them."""
    length = halves.shape[2]
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + halves.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(halves: Floats) -> Floats:
    within, pooled = _variances(halves)
    return np.sqrt(pooled / within)


def _ess(halves: Floats) -> Floats:
    """By Geyer's initial monotone sequence."""
    _, chains, length = halves.shape
    spectrum = np.fft.rfft(halves - halves.mean(axis=2, keepdims=True), 2 * length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power)[:, : length - length % 2] / length
    within, pooled = _variances(halves)
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, 0::2] + correlation[:, 1::2], axis=1)
    time = 2 * pairs.clip(min=0).sum(axis=1) - 1
    total = chains * length
    return np.asarray(total / np.maximum(time, 1 / np.log10(total)))
