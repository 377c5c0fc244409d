"""The log of a density's integral, from log p - log q at draws of q and of the posterior."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from stanslr._arrays import Floats
from stanslr.sampling.mixing import mean_ess

BATCH = 100  # q may draw a batch together, so only the batches are independent
# Weights cannot show a region that q misses. So they serve alone only if q is all but exact.
_HEAVIEST_TAIL = 0.15
_FEWEST_SHARED = 10.0  # draws' worth of overlap, below which the error is not near normal


class LogEvidence(NamedTuple):
    """The log marginal likelihood, and its Monte Carlo standard error."""

    value: float
    standard_error: float


def importance_estimate(at_q: Floats) -> LogEvidence | None:
    """The mean weight, or None if the weights are too uneven to be believed."""
    if not _tail_index(at_q) <= _HEAVIEST_TAIL:
        return None
    weights = np.exp(at_q - at_q.max())
    error = np.sqrt(_relative_variance(weights))
    return LogEvidence(float(at_q.max() + np.log(weights.mean())), float(error))


def bridge_estimate(at_q: Floats, at_posterior: Floats) -> LogEvidence | None:
    """Meng and Wong's optimal bridge, or None if the two sets of draws hardly overlap.

    `at_posterior` has a row for each chain. Every term is bounded, so the error
    (Frühwirth-Schnatter's) is finite whatever the tails of q.
    """
    effective = _effective_size(expit(np.median(at_posterior) - at_posterior))
    log_odds = np.log(effective / len(at_q))

    def shares(value: float) -> tuple[Floats, Floats]:
        """The chance that each draw came from the other distribution."""
        return expit(at_q - value + log_odds), expit(value - log_odds - at_posterior)

    def imbalance(value: float) -> float:
        of_q, of_posterior = shares(value)
        return float(of_q.sum() - effective * of_posterior.mean())

    finite = np.concatenate([at_q[np.isfinite(at_q)], at_posterior[np.isfinite(at_posterior)]])
    low, high = finite.min(initial=np.inf) - 50, finite.max(initial=-np.inf) + 50
    if not (low < high and imbalance(low) > 0 > imbalance(high)):
        return None
    value = float(brentq(imbalance, low, high))
    of_q, of_posterior = shares(value)
    if of_q.sum() < _FEWEST_SHARED:
        return None
    variance = _relative_variance(of_q)
    variance += of_posterior.var() / of_posterior.mean() ** 2 / _effective_size(of_posterior)
    variance += effective**-2.0  # about that much mass can lie where no chain went
    return LogEvidence(value, float(np.sqrt(variance)))


def _effective_size(terms: Floats) -> float:
    """Never above their number: an estimate that high is mostly luck."""
    with np.errstate(all="ignore"):
        return float(np.fmin(mean_ess(terms[:, :, np.newaxis])[0], terms.size))


def _relative_variance(terms: Floats) -> float:
    """Of their mean. No fewer than one part in n of the mass can have gone unseen."""
    batches = terms[: len(terms) // BATCH * BATCH].reshape(-1, BATCH).mean(axis=1)
    variance = max(terms.var(ddof=1), BATCH * batches.var(ddof=1)) / len(terms)
    return float(variance / terms.mean() ** 2 + len(terms) ** -2.0)


def _tail_index(log_weights: Floats) -> float:
    """Hill's estimate, from as many of the largest weights as Pareto smoothing takes."""
    tail = np.sort(log_weights)[-int(3 * np.sqrt(len(log_weights))) - 1 :]
    return float(np.mean(tail[1:] - tail[0])) if np.isfinite(tail).all() else np.inf
