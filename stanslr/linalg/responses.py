"""Group tests of a Hessian. A gradient entry changes only if its row meets a moved coordinate."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from stanslr._arrays import Bools, Floats, Ints

Density: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_ROUNDING = 1e-10
_BATCH_NUMBERS = 2_000_000


class Prober:
    """Tells which gradient entries respond when groups of coordinates move."""

    def __init__(self, density: Density, point: Floats, steps: Floats) -> None:
        self._density, self._point, self._steps = density, point, steps
        self._gradient = density(point[None])[1][0]
        # Judged in units of the step, so that one threshold serves every coordinate.
        self._floor = np.median(np.abs(self._gradient * steps)) / np.abs(steps)

    def responses(self, group_of: Ints, n_groups: int) -> Bools:
        """(group, row) for coordinates labelled by group; -1 stays where it is."""
        changed = np.empty((n_groups, len(self._point)), bool)
        batch = max(_BATCH_NUMBERS // len(self._point), 1)
        for first in range(0, n_groups, batch):
            groups = np.arange(first, min(first + batch, n_groups))
            moves = (group_of == groups[:, None]) * self._steps
            values, gradients = self._density(self._point + moves)
            for shrink in (-1.0, 1e-2, -1e-4):
                if (refused := ~np.isfinite(values)).any():
                    retried = self._density(self._point + shrink * moves[refused])
                    values[refused], gradients[refused] = retried
            size = np.abs(gradients) + np.abs(self._gradient) + self._floor
            change = gradients - self._gradient
            changed[groups] = np.abs(change) > _ROUNDING * size
        return changed
