"""How far importance weights would move each marginal: a direct estimate of q's error."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats

_LEAST_EFFECTIVE_SHARE = 0.1
_COLUMNS_AT_ONCE = 128
_BOUND = 2.5  # in sd, so that one far draw does not pass for a change of width


@dataclass(frozen=True)
class Movement:
    """Each coordinate's change of centre (in sd) and of log width, less what noise could give."""

    shift: Floats
    spread: Floats


def movement(points: Floats, log_weights: Floats) -> Movement:
    """Weights too uneven to use are tempered, which understates the movement."""
    count = len(points)
    weights = np.exp(log_weights)
    while 1 / (weights @ weights) < _LEAST_EFFECTIVE_SHARE * count:
        weights = weights**0.7
        weights /= weights.sum()
        if not weights.all() and (weights > 0).sum() <= _LEAST_EFFECTIVE_SHARE * count:
            break
    both = np.stack([np.full(count, 1 / count), weights])
    blocks = np.array_split(points, -(-points.shape[1] // _COLUMNS_AT_ONCE), axis=1)
    means, variances = np.concatenate([_moments(block, both) for block in blocks], axis=-1)
    noise = np.sqrt(max(weights @ weights - 1 / count, 0) * 2 * np.log(2 * points.shape[1]))
    return Movement(
        np.abs(means[1] - means[0]) / np.sqrt(variances[0]) - noise,
        np.abs(np.log(variances[1] / variances[0])) / 2 - noise / np.sqrt(2),
    )


def _moments(points: Floats, weightings: Floats) -> Floats:
    """Standardised means and variances under each weighting."""
    scaled = points - points.mean(axis=0)
    scaled /= np.maximum(np.sqrt(np.einsum("ij,ij->j", scaled, scaled) / len(points)), 1e-300)
    np.clip(scaled, -_BOUND, _BOUND, out=scaled)
    means = weightings @ scaled
    return np.stack([means, np.maximum(weightings @ np.square(scaled) - means**2, 1e-12)])
