"""Seeded applied models with too little data, whose posteriors are only weakly identified.

A seed chooses a family of terms, a likelihood, a form, the priors and the data.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.generated.problem import pick
from benchmarks.ordinary import families
from benchmarks.ordinary.pieces import BRMS, WIDE, Piece

FAMILIES = {family.__name__: family for family in families.FAMILIES}


class Study(NamedTuple):
    program: Piece
    twin: Piece  # the same posterior, in a form that NUTS samples well


def family_of(seed: int) -> str:
    """The families take turns, so that any run of seeds holds them in equal shares."""
    return list(FAMILIES)[seed % len(FAMILIES)]


def generate(seed: int) -> Study:
    choices, family = np.random.default_rng([seed, 1]), FAMILIES[family_of(seed)]
    priors, form = pick(choices, BRMS, WIDE), pick(choices, "centred", "non-centred")
    return Study(*(family(np.random.default_rng([seed, 2]), priors, f) for f in (form, "twin")))
