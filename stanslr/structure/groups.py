"""Tests of a variable's own block of the Hessian, with the rest held: groups and pairs."""

from collections.abc import Iterator

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.linalg.responses import Density, Prober
from stanslr.structure.charts import Chart, Coordinates
from stanslr.targets.base import Target, Variable

FEWEST_GROUPS = 5  # fewer share too little to be fitted together
MOST_MEMBERS = 12
_PAIRED_RATIO = 10.0  # of mean square responses; a constraint on a sum makes all respond a little


class Probe:
    """`steps` are moves of about one conditional standard deviation."""

    def __init__(
        self, target: Target, point: Floats, steps: Floats, rng: np.random.Generator
    ) -> None:
        self.target, self.rng = target, rng
        self.steps = steps * rng.uniform(0.5, 1, len(steps)) * rng.choice([-1, 1], len(steps))
        # At a mode some terms of the Hessian vanish by accident.
        moved = point + steps * rng.uniform(-1, 1, len(steps))
        self.point = moved if np.isfinite(target.log_density(moved[None])[0]) else point

    def groups(self, variable: Variable) -> list[Ints]:
        """The coordinates of each member, if the variable falls into groups that never meet."""
        for table in _groupings(variable):
            if self.are_groups(variable.start + table):
                return list(variable.start + table.T)
        return []

    def are_groups(self, table: Ints) -> bool:
        """Whether moving half of the table's rows leaves the gradient of the others as it was."""
        moved = np.zeros(table.shape, bool)
        moved[self.rng.permutation(len(table))[: len(table) // 2]] = True
        changed = Prober(*self.section(table.ravel())).responses(np.where(moved.ravel(), 0, -1), 1)
        return not changed[0, ~moved.ravel()].any()

    def are_paired(self, first: Ints, second: Ints, chart: Chart | None) -> bool:
        """Whether each coordinate of `second` meets mainly the one in its place in `first`."""
        density, x, steps = self.section(np.concatenate([first, second]), chart)
        moved = self.rng.permutation(len(second)) < len(second) // 2
        gradients = density(np.stack([x, x + steps * np.append(0 * first, moved)]))[1]
        response = np.square(np.diff(gradients, axis=0)[0] * steps)[: len(first)]
        return bool(response[moved].mean() > _PAIRED_RATIO * response[~moved].mean())

    def section(
        self, own: Ints, chart: Chart | None = None, point: Floats | None = None
    ) -> tuple[Density, Floats, Floats]:
        """The density in these coordinates, where they stand, and their steps."""
        view = Coordinates(np.arange(self.target.dim), [chart] if chart else [])
        origin = view.from_program((self.point if point is None else point)[None])

        def density(values: Floats) -> tuple[Floats, Floats]:
            x = origin.repeat(len(values), axis=1)
            x[own] = values.T
            log_p, gradients = self.target.evaluate(view.to_program(x))
            return log_p, view.pull_back(gradients)[own].T

        return density, origin[own, 0], self.steps[own]


def _groupings(variable: Variable) -> Iterator[Ints]:
    """Tables of groups by members: each coordinate alone, then slices along an axis."""
    flat = np.arange(variable.size)
    for count in sorted({variable.size, *variable.shape}, reverse=True):
        members, left = divmod(variable.size, count)
        if count >= FEWEST_GROUPS and 0 < members <= MOST_MEMBERS and not left:
            yield flat.reshape(count, members)
            if members > 1:
                yield flat.reshape(members, count).T
