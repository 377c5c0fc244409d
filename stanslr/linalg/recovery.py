"""A symmetric matrix whose pattern is known, from its products with a few random directions.

A row with fewer unknown entries than there are directions is solved by least squares. Symmetry then
gives entries of other rows, which are solved in their turn.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from stanslr._arrays import Bools, Floats, Ints, chunks

_MOST_TURNS = 4  # each magnifies the errors of those before it
_SPARE, _SPARE_SHARE = 2, 0.05  # of the directions, without which some rows would be near singular
_MOST_NUMBERS, _WORKING_NUMBERS = 4e7, 1_000_000


class _Rows(NamedTuple):
    """Some rows that have equally many unknown entries."""

    rows: Ints
    columns: Ints  # (row, entry)
    solvers: Floats  # (row, entry, direction)


@dataclass(frozen=True)
class Recovery:
    directions: Floats  # one a column
    turns: list[list[_Rows]]

    @classmethod
    def of(cls, pattern: Any, most: int, rng: np.random.Generator) -> Self | None:
        """None, if it would need more directions than `most`, or too much memory."""
        low, high = 0, most + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if _turns(pattern, middle) else (middle, high)
        count = high + _SPARE + int(_SPARE_SHARE * high)
        if count > most or count * pattern.nnz / 2 > _MOST_NUMBERS:
            return None
        directions = rng.standard_normal((pattern.shape[0], count))
        is_open, turns = np.ones(pattern.shape[0], bool), []
        for is_due in _turns(pattern, high):
            turns.append(_prepared(pattern, is_due, is_open, directions))
            is_open &= ~is_due
        return cls(directions, turns)

    def matrix(self, products: Floats) -> Any:
        from scipy.sparse import csr_array

        size = len(products)
        total = csr_array((size, size))
        for turn in self.turns:
            left = products - total @ self.directions if total.nnz else products
            values = np.concatenate([(r.solvers @ left[r.rows, :, None]).ravel() for r in turn])
            rows = np.concatenate([r.rows.repeat(r.columns.shape[1]) for r in turn])
            columns = np.concatenate([r.columns.ravel() for r in turn])
            is_due = np.zeros(size, bool)
            is_due[rows] = True
            # An entry between two rows of this turn was found from both sides.
            half = csr_array((values / (1 + is_due[columns]), (rows, columns)), (size, size))
            total += half + half.T
        return total


def _turns(pattern: Any, most_unknown: int) -> list[Bools]:
    """The rows that each turn solves. Empty, if some would be left."""
    is_open, turns = np.ones(pattern.shape[0], bool), []
    for _ in range(_MOST_TURNS):
        turns.append(is_due := is_open & (pattern @ is_open.astype(np.int32) <= most_unknown))
        if not (is_open := is_open & ~is_due).any():
            return turns
    return []


def _prepared(pattern: Any, is_due: Bools, is_open: Bools, directions: Floats) -> list[_Rows]:
    due, unknown = np.flatnonzero(is_due), np.flatnonzero(is_open)
    block, prepared = pattern[due][:, unknown], []
    counts = np.diff(block.indptr)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in chunks(len(alike), _WORKING_NUMBERS // (count * directions.shape[1])):
            columns = unknown[block.indices[block.indptr[alike[part], None] + np.arange(count)]]
            design = directions[columns]
            solvers = np.linalg.solve(design @ design.mT, design)
            prepared.append(_Rows(due[alike[part]], columns, solvers))
    return prepared
