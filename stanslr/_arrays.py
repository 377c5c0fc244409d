"""Array types and row chunks, shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = Ints | Bools | slice


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` rows, each of `size` rows or fewer, and of at least one."""
    size = max(size, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def column_sums(table: Floats) -> Floats:
    """In double precision, and for a few columns several times quicker than `sum`."""
    return np.asarray(np.dot(np.ones(len(table)), table))
