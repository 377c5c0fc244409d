"""White noise with less Monte Carlo error."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from stanslr._arrays import Floats

_FEWEST_STRATA = 8
_OWN_COLUMNS = 128


def stratified_normal(rng: np.random.Generator, count: int, dim: int) -> Floats:
    """A Latin hypercube: each row is N(0, I), and each column covers its range evenly."""
    if count < _FEWEST_STRATA or (count < 200 and dim > 4 * _OWN_COLUMNS):
        return rng.standard_normal((count, dim))
    # Shuffling is the cost, so in a long, wide table each shuffle serves several columns,
    # rotated by different amounts. That leaves them a correlation of -1/count.
    own = dim if count < 200 else min(dim, max(_OWN_COLUMNS, dim // 8))
    strata = rng.permuted(np.tile(np.arange(count, dtype=float), (own, 1)), axis=1)
    strata += rng.random((own, count))
    columns = ndtri(np.clip(strata / count, 1e-16, 1 - 1e-16))
    if own < dim:
        which, turn = np.divmod(rng.choice(own * count, dim, replace=False), count)
        columns = sliding_window_view(np.tile(columns, 2), count, axis=1)[which, turn]
    return np.ascontiguousarray(columns.T)


def log_standard_normal(z: Floats) -> Floats:
    squares: Floats = np.square(z).sum(axis=-1, dtype=float)
    return np.asarray(-0.5 * (squares + z.shape[-1] * float(np.log(2 * np.pi))))
