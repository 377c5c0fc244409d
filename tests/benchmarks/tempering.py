"""A sampler for a small Stan program that shares nothing with the generator's truths."""

import numpy as np
from scipy.special import softmax


def tempered_draws(log_density, dim, rng, count, moves):
    """Sequential Monte Carlo from a wide Student t, with differential-evolution moves."""

    def log_start(points):
        return -1.5 * np.log1p((points / 3) ** 2 / 2).sum(axis=1)

    def log_ratio(points):
        return np.maximum(log_density(points), -1e200) - log_start(points)

    points = 3 * rng.standard_t(2, (count, dim))
    ratio, heat = log_ratio(points), 0.0
    while heat < 1:
        step, weights = 1 - heat, softmax((1 - heat) * ratio)
        while 1 / np.square(weights).sum() < 0.6 * (ratio > -1e100).sum():
            step *= 0.8
            weights = softmax(step * ratio)
        heat = 1 if step == 1 - heat else heat + step
        kept = np.searchsorted(weights.cumsum()[:-1], (np.arange(count) + rng.random()) / count)
        points, ratio = points[kept], ratio[kept]
        for _ in range(moves):
            lengths = rng.choice([1, 0.5, 0.15, 0.03], (count, 1))
            lengths = lengths * (rng.random((count, dim)) < rng.choice([1, 1, 0.4], (count, 1)))
            proposed = points + lengths * (rng.permutation(points) - rng.permutation(points))
            new = log_ratio(proposed)
            gain = heat * (new - ratio) + log_start(proposed) - log_start(points)
            accepted = rng.exponential(size=count) > -gain
            points[accepted], ratio[accepted] = proposed[accepted], new[accepted]
    return points
