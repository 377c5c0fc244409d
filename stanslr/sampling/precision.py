"""What a stretch of the chains can tell: whether it has settled, and how precisely."""

import numpy as np
from scipy.special import ndtr

from stanslr._arrays import Floats, Ints
from stanslr.levels.refit import level_noise
from stanslr.levels.shrinkage import shrink
from stanslr.levels.support import moments, squared_correlation
from stanslr.levels.transport import Transport
from stanslr.sampling.chains import Draws, by_chain

_TREND_T, _TREND_SD = 4.0, 0.6  # a trend must be both clear and large
_BATCHES = 24
_MOST_CREDIT = 0.5
_MANY_LATENTS = 1000
_FEWEST_POOLED = 20
_COLUMNS_SAMPLED = 200
# The accuracy rule allows 0.25 and 0.20. Tails that no chain has visited need a further margin.
_ALLOWED = (0.2, 0.15)


def has_trend(draws: Draws, watched: Ints) -> bool:
    """Whether the chains agree that log p or a watched coordinate is still moving or spreading."""
    half = len(draws) // 2
    values = np.concatenate([draws.points[:, :, watched], draws.log_p[:, :, None]], axis=2)
    distances = np.abs(values - np.median(values, axis=(0, 1)))
    values = np.concatenate([values, distances], axis=2)
    change = values[-half:].mean(axis=0) - values[:half].mean(axis=0)
    error = change.std(axis=0, ddof=1) / np.sqrt(len(change))
    least = np.maximum(_TREND_T * error, _TREND_SD * values[-half:].std(axis=(0, 1)))
    return bool((np.abs(change.mean(axis=0)) > least).any())


def effective_size(draws: Draws) -> float:
    """For a regression, from the lag-one autocorrelation of a typical coordinate's gradient."""
    g = draws.gradients[:, :, :: max(draws.gradients.shape[2] // _COLUMNS_SAMPLED, 1)]
    signs = np.sign(g - np.median(g, axis=(0, 1)))  # one chain in a neck would decide the moments
    lagged = np.sin(np.pi / 2 * (signs[1:] * signs[:-1]).mean(axis=(0, 1)))
    correlation = float(np.clip(np.nan_to_num(np.median(lagged), nan=1), 0, 0.95))
    return draws.log_p.size * (1 - correlation) / (1 + correlation)


def chances_of_error(transport: Transport, draws: Draws) -> Floats:
    """By row of the map, the chance that the map's centre or width is off by enough to matter.

    The standard errors are batch means of the regressions' own estimating equations. Those vanish
    where the map fits the draws, but gradients say nothing of a tail that no chain has visited.
    So they are credited only in part, and not at all for globals that few latents inform, whose
    tails are the longest. Only a latent whose gradient is nearly linear earns nearly full credit.
    """
    noise, gradient = level_noise(transport, by_chain(draws.points), by_chain(draws.gradients))
    (length, n_chains), n_globals = draws.log_p.shape, transport.n_leading
    pieces = max(min(_BATCHES // n_chains, length // 4), 1)
    weight = squared_correlation(*moments(noise, gradient))
    credit = np.minimum(weight, _MOST_CREDIT)
    credit[n_globals:] = np.maximum(credit, weight**3)[n_globals:]
    credit[:n_globals] *= len(noise) >= _MANY_LATENTS
    shift, spread = _ALLOWED
    residual, surplus = noise + credit * gradient, (weight - credit)[:, 0]
    stein = np.einsum("ij,ij->i", noise, gradient) / noise.shape[1] + 1
    chances = np.zeros(len(noise))
    for terms, rest, allowed in (
        (residual, surplus * gradient.mean(axis=1), shift),
        (noise * residual, surplus * stein + credit[:, 0] - 1, 2 * spread),
    ):
        whole = terms.reshape(len(noise), n_chains, length)[:, :, length % pieces :]
        means = whole.reshape(len(noise), n_chains * pieces, -1).mean(axis=2)
        log_variance = np.log(means.var(axis=1, ddof=1, keepdims=True) / means.shape[1] + 1e-12)
        for level in transport.levels:
            if level.size >= _FEWEST_POOLED:
                uncertainty = np.full(level.size, 2 / (means.shape[1] - 1))
                log_variance[level.rows] = shrink(log_variance[level.rows], uncertainty)
        # With the whole control variate, a mean that is not zero is the map's own misfit.
        bias, precision = terms.mean(axis=1) + rest, np.exp(-log_variance[:, 0] / 2)
        chances += ndtr((bias - allowed) * precision) + ndtr((-bias - allowed) * precision)
    return np.minimum(chances, 1)
