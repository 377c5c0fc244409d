"""What the map asks of a level: some coordinates that are drawn together, given those before them.

Levels work on `features`, of shape (2, coordinates, points): the standardised values v, and their
bends √(1 + v²), which are curved in the bulk and straight beyond. Gradients have the same shape.
"""

from typing import Any, ClassVar, Protocol, Self

import numpy as np

from stanslr._arrays import Floats, chunks

CACHED_NUMBERS = 40_000  # an array of this size stays in the processor's cache
_WORKING_NUMBERS = 200_000


class Evaluation(Protocol):
    """What a level computed at some points, kept for its pull-back."""

    @property
    def log_scale(self) -> Floats:
        """By coordinate, the part of the log Jacobian that varies."""


class Level(Protocol):
    kind: ClassVar[str]  # by which a saved fit names it

    @property
    def rows(self) -> slice: ...

    @property
    def size(self) -> int: ...

    @property
    def n_globals(self) -> int:
        """The first coordinates of the map, on which all of its own depend."""

    @property
    def is_joint(self) -> bool:
        """Whether its coordinates are few or densely coupled, and so are no groups and no field."""

    @property
    def log_det(self) -> float:
        """The constant part of the log Jacobian."""

    @property
    def description(self) -> str: ...

    def push(self, epsilon: Floats, features: Floats) -> Evaluation:
        """Fill its rows of `features`, whose earlier rows are filled."""

    def invert(self, features: Floats, epsilon: Floats) -> Evaluation:
        """Fill its rows of `epsilon`."""

    def bend(self, features: Floats) -> None:
        """Fill its bends, if any later level reads them."""

    def pull_back_bends(self, features: Floats, gradient: Floats) -> None:
        """Complete the gradient in its values, once the later levels are pulled back."""

    def pull_back(self, at: Any, features: Floats, gradient: Floats) -> None:
        """Turn its rows into the gradient in ε, and add its share to its parents', Jacobian too."""

    def for_batches_of(self, count: int, dtype: Any) -> Self:
        """A copy that is quick for so many points."""


def batches(count: int, dim: int) -> list[slice]:
    """Of points, so that the map's working arrays stay small."""
    fewest = int(np.clip(_WORKING_NUMBERS / dim, 4, 32))
    return chunks(count, max(2 * CACHED_NUMBERS // dim, fewest))


def with_bends(values: Floats) -> Floats:
    """Features or their gradient, with zeros for the bends. Unused zeros take no memory."""
    both = np.zeros((2, *values.shape), values.dtype)
    both[0] = values
    return both
