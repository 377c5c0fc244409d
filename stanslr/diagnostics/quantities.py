"""What users read: parameters, derived quantities, and the total of each long vector.

Small errors of one sign can leave every element looking right and their total far off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np

from stanslr._arrays import Bools, Floats, Ints

_FEWEST_SUMMED = 5
_MOST_COLUMNS = 4000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Quantities:
    """Some columns of a table of draws, then the totals of some runs of its columns."""

    names: tuple[str, ...]
    columns: Ints
    totals: tuple[slice, ...]
    rivals: Ints  # by quantity, the number of tests to allow for if each variable counts equally

    @classmethod
    def of(cls, column_names: Sequence[str]) -> Self:
        """Every column or, where there are very many, a spread over each variable."""
        runs, start = {}, 0
        for name, members in groupby(column_names, lambda column: column.partition("[")[0]):
            runs[name] = slice(start, start := start + sum(1 for _ in members))
        share = start if start <= _MOST_COLUMNS else max(_MOST_COLUMNS // len(runs), 1)
        chosen = [range(r.start, r.stop, -(-(r.stop - r.start) // share)) for r in runs.values()]
        columns = [column for some in chosen for column in some]
        long = {name: run for name, run in runs.items() if run.stop - run.start >= _FEWEST_SUMMED}
        names = (*(column_names[column] for column in columns), *(f"sum({n})" for n in long))
        sizes = np.array([*map(len, chosen), *[1] * len(long)], int)
        rivals = sizes.repeat(sizes) * len(sizes)
        return cls(names, np.array(columns, int), tuple(long.values()), rivals)

    def measured(self, values: Floats) -> Floats:
        """A total that a constraint fixes, as a simplex's is, varies only by rounding and is 0."""
        table = [values[:, self.columns]]
        for run in self.totals:
            total = values[:, run].sum(axis=1, keepdims=True)
            varies = np.ptp(total) > _ROUNDING * np.abs(values[:1, run]).sum()
            table.append(total if varies else np.zeros_like(total))
        return np.concatenate(table, axis=1)


def varying(table: Floats) -> Bools:
    """The columns that are finite, and that more than rounding or a rare event moves."""
    with np.errstate(invalid="ignore"):
        low, high = table.min(axis=0), table.max(axis=0)
        moves = high - low > 1e-4 * _ROUNDING * np.abs(high)
        commonest = np.maximum((table == low).mean(axis=0), (table == high).mean(axis=0))
        return np.asarray(np.isfinite(high - low) & moves & (commonest < 0.95))
