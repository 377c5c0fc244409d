"""Empirical Bayes shrinkage of one level's coefficients, after James and Stein."""

import numpy as np

from stanslr._arrays import Floats

_FEWEST_POOLED = 4  # coordinates, for a common mean to be worth estimating
_OWN_EVIDENCE = 9.0  # squared standard errors, past which a coordinate follows its own estimate


def shrink(estimates: Floats, noise: Floats) -> Floats:
    """Shrink each column toward its mean. Columns are independent, with variance `noise` by row.

    Without this, the noise in thousands of slopes would add up in the gradient of their parents.
    """
    count, noise = len(estimates), noise[:, None] + 1e-300
    common = np.zeros(estimates.shape[1])
    if count >= _FEWEST_POOLED:
        common = estimates.mean(axis=0)
        common *= np.maximum(1 - estimates.var(axis=0) / (count - 1) / (common**2 + 1e-300), 0)
    squares = np.square(estimates - common)
    signal = np.maximum((np.minimum(squares, 2 * _OWN_EVIDENCE * noise) - noise).mean(axis=0), 0)
    kept = np.maximum(signal / (signal + noise), 1 - _OWN_EVIDENCE * noise / (squares + 1e-300))
    return np.asarray(common + kept * (estimates - common))
