"""White noise with less Monte Carlo error."""

import numpy as np
from scipy.special import ndtri

from stanslr._arrays import Floats


def stratified_normal(rng: np.random.Generator, count: int, dim: int) -> Floats:
    """A Latin hypercube: each row is exactly N(0, I), and each column covers its range evenly."""
    if count < 8:
        return rng.standard_normal((count, dim))
    strata = rng.permuted(np.tile(np.arange(count, dtype=float), (dim, 1)), axis=1)
    strata += rng.random((dim, count))
    uniform = np.clip(strata / count, 1e-16, 1 - 1e-16)
    return np.ascontiguousarray(ndtri(uniform).T)
