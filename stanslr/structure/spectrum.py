"""The eigenvectors of a variable's own block of the Hessian, from differences of gradients."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.linalg.krylov import leading_spectrum
from stanslr.structure.charts import Spectral
from stanslr.targets.base import Target

DIFFERENCE_STEP = 1e-2  # of a conditional standard deviation; a solver's error forbids less
_WHOLE_SPECTRUM, _MOST_EIGENVECTORS = 400, 150  # each costs one gradient


def measure_spectrum(
    target: Target, own: slice, point: Floats, scale: Floats, rng: np.random.Generator
) -> tuple[Spectral, Floats] | None:
    """The chart and the conditional sd along each axis, if the block is of low enough rank."""
    size, gradient = own.stop - own.start, target.evaluate_one(point)[1][own]

    def times(directions: Floats) -> Floats:
        lengths = DIFFERENCE_STEP / np.abs(directions / scale[own]).max(axis=1, keepdims=True)
        points = np.tile(point, (len(directions), 1))
        points[:, own] += lengths * directions
        return np.asarray((gradient - target.evaluate(points)[1][:, own]) / lengths)

    found = leading_spectrum(
        times, size, size if size <= _WHOLE_SPECTRUM else _MOST_EIGENVECTORS, rng
    )
    if found is None or not 0 < found[0][0] < np.inf:
        return None
    values = found[0].clip(min=found[0][found[0] > 0][-1])
    return Spectral.onto(own.start, found[1]), np.pad(
        values, (0, size - len(values)), "edge"
    ) ** -0.5
