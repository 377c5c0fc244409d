"""Small, awkward posteriors whose truth comes from a grid, with no help from stanslr or Stan.

To add one, write its log density in NumPy under `@posterior`, with the Stan program, an axis for
each parameter, and the data. The data block is written for you. A test checks that the two
densities agree, and the grid refuses an axis that is too short or too coarse.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.case import EXACT_DRAWS, Case
from benchmarks.grid import grid_draws
from benchmarks.quadrature import developed, unseen
from benchmarks.quadrature.registry import POSTERIORS

_SUITES = {developed.__name__: "quadrature", unseen.__name__: "quadrature-unseen"}


def exact_draws(name: str) -> np.ndarray:
    entry = POSTERIORS[name]
    return grid_draws(entry.log_density, entry.axes, np.random.default_rng(1), EXACT_DRAWS)


def cases() -> Iterator[Case]:
    for name, entry in POSTERIORS.items():
        suite = _SUITES[entry.module]
        yield Case(suite, name, entry.code, entry.data.copy, partial(exact_draws, name))
