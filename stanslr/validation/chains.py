"""The draws of a NUTS run, whoever ran it."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Chains:
    """Draws after warm-up, and what they cost. A cost that the source does not give is None."""

    sampler: str
    names: tuple[str, ...]
    draws: Floats  # by chain, iteration and column
    divergent_share: float
    n_gradients: int | None
    cpu_seconds: float | None


def moving_columns(draws: Floats) -> Ints:
    """The columns that are not fixed by their type, as a Cholesky factor's zeros are."""
    rows = draws.reshape(-1, draws.shape[-1])
    return np.flatnonzero(~(np.ptp(rows, axis=0) <= _ROUNDING * np.abs(rows[0])))
