"""Seeded Stan programs, with data, whose posterior is known by construction or by quadrature.

A seed chooses a family, a size, the priors and the data. To add a family, write a function of a
generator and a size that returns a `Problem`, and list it in its module's `FAMILIES`. A test
then compares its truth with the Stan program's own density.
"""

import numpy as np

from benchmarks.generated import conjugate, curves, groups, mixed, small
from benchmarks.generated.problem import Problem, log_uniform

_SIZED = (*mixed.FAMILIES, *groups.FAMILIES, *curves.FAMILIES, *conjugate.FAMILIES)
FAMILIES = {family.__name__: family for family in (*_SIZED, *small.FAMILIES)}
# A size is about the number of parameters. Most are small, so that a run is quick.
_SIZES, _CHANCES = ((2, 25), (25, 150), (150, 990)), (0.72, 0.2, 0.08)


def family_of(seed: int) -> str:
    """The families take turns, so that any run of seeds holds them in equal shares."""
    return list(FAMILIES)[seed % len(FAMILIES)]


def generate(seed: int) -> tuple[str, Problem]:
    """The family's name, and the problem."""
    rng, name = np.random.default_rng([seed, 17]), family_of(seed)
    size = round(log_uniform(rng, *_SIZES[rng.choice(len(_SIZES), p=_CHANCES)]))
    return name, FAMILIES[name](rng, size)
