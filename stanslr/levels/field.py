"""A field's sparse precision, from differences of gradients along a colouring of its graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.linalg.sparsity import Pattern, summing_to_zero

HESSIANS_AVERAGED = 2


@dataclass(frozen=True)
class Graph:
    """Entries of the precision, diagonal included. Columns of one colour share no row."""

    rows: Ints
    columns: Ints
    colours: Ints

    @classmethod
    def of(cls, pattern: Pattern) -> Self:
        from scipy.sparse import csr_array

        diagonal = np.arange(pattern.size)
        rows, columns = np.append(pattern.rows, diagonal), np.append(pattern.columns, diagonal)
        entries = csr_array((np.ones(len(rows)), (rows, columns)))
        conflicts = entries @ entries
        starts, others = conflicts.indptr.tolist(), conflicts.indices.tolist()
        colours = [-1] * pattern.size
        for column in range(pattern.size):
            taken = {colours[other] for other in others[starts[column] : starts[column + 1]]}
            colours[column] = min(set(range(len(taken) + 1)) - taken)
        coloured = np.array(colours)
        # A hub's row is left out of the pattern, so it must move alone.
        coloured[pattern.hubs] = coloured.max() + 1 + np.arange(len(pattern.hubs))
        return cls(rows, columns, coloured)

    @property
    def cost(self) -> int:
        """Of one refit, in gradients."""
        return HESSIANS_AVERAGED * (int(self.colours.max()) + 7)

    def precision(self, times: Callable[[Floats], Floats], rng: np.random.Generator) -> Any:
        """`times` gives P·move for each column of moves."""
        from scipy.sparse import csr_array

        size = len(self.colours)
        # Alternating signs leave each move far from zero once its colour's sum is removed.
        order = np.lexsort((rng.random(size), self.colours))
        signs = np.empty(size)
        signs[order] = 1 - 2 * (np.arange(size) % 2)
        moves = summing_to_zero(
            (self.colours == np.arange(self.colours.max() + 1)[:, None]) * signs
        ).T
        colour = self.colours[self.columns]
        responses, unrelated = times(moves), np.ones(moves.shape)
        # A colour of one cannot be balanced, so remove what rows outside the pattern share.
        unrelated[self.rows, colour] = 0
        responses -= (unrelated * responses).sum(axis=0) / unrelated.sum(axis=0).clip(min=1)
        entries = responses[self.rows, colour] / moves[self.columns, colour]
        half = csr_array((np.nan_to_num(entries) / 2, (self.rows, self.columns)))
        return half + half.T
