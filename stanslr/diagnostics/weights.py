"""R², and Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).

Written out here because importing ArviZ takes longer than most fits.
"""

import numpy as np

from stanslr._arrays import Floats

_CONSTANT_WITHIN = 1e-6


def r_squared(log_p: Floats, log_q: Floats, weights: Floats | None = None) -> float:
    """1 - Var[log p - log q] / Var[log p], the paper's section 3."""
    residual, total = np.cov([log_p - log_q, log_p], aweights=weights, ddof=0).diagonal().tolist()
    if total == 0:
        return 1.0 if residual < _CONSTANT_WITHIN**2 else -np.inf
    return float(1 - residual / total)


def smooth_log_weights(log_ratios: Floats) -> tuple[Floats, float]:
    """Normalised log weights, and the tail index k: 0 where no weight is twice the mean.

    Weights so even have no tail to speak of, and an estimate of its shape would be noise.
    """
    log_weights = log_ratios - log_ratios.max()
    n_tail = int(np.ceil(min(0.2 * len(log_weights), 3 * np.sqrt(len(log_weights)))))
    k = 0.0 if np.exp(log_weights).mean() > 0.5 else np.inf
    if n_tail >= 5 and k:
        order = np.argsort(log_weights)
        tail, cutoff = order[-n_tail:], np.exp(log_weights[order[-n_tail - 1]])
        excess = np.exp(log_weights[tail]) - cutoff
        if excess[-1] < _CONSTANT_WITHIN:
            k = 0.0
        elif excess[int(n_tail / 4 + 0.5) - 1] > 1e-300:
            k, sigma = _fit_pareto(excess)
            survival = np.log1p(-(np.arange(n_tail) + 0.5) / n_tail)
            with np.errstate(over="ignore"):
                quantiles = sigma * np.expm1(-k * survival) / k
            log_weights[tail] = np.minimum(np.log(quantiles + cutoff), 0)
    return log_weights - np.logaddexp.reduce(log_weights), float(k)


def _fit_pareto(excess: Floats) -> tuple[float, float]:
    """Zhang and Stephens' estimate from sorted exceedances, with a weak prior on k."""
    n = len(excess)
    m = 30 + int(np.sqrt(n))
    quartile = excess[int(n / 4 + 0.5) - 1]
    grid = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    best = grid @ np.exp(profile - np.logaddexp.reduce(profile))
    k = float(np.log1p(-best * excess).mean())
    return (n * k + 5) / (n + 10), float(-k / best)
