"""An order of coordinates that makes a sparse Hessian a narrow band plus a dense border."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stanslr._arrays import Bools, Ints
from stanslr.paper.linalg.sparsity import Pattern

_DENSE_BELOW = 6


@dataclass(frozen=True)
class Layout:
    """Band coordinates come first in `order`, then the border."""

    order: Ints
    present: Bools  # [i, k]: whether band entry (i + k, i) can be non-zero

    @classmethod
    def dense(cls, size: int) -> "Layout":
        return cls(np.arange(size), np.ones((0, 1), bool))

    @property
    def size(self) -> int:
        return len(self.order)

    @property
    def n_band(self) -> int:
        return len(self.present)

    @property
    def n_border(self) -> int:
        return self.size - self.n_band

    @property
    def bandwidth(self) -> int:
        return int(self.present.shape[1]) - 1

    @property
    def n_entries(self) -> int:
        return self.present.size + self.n_border * self.size

    @cached_property
    def colours(self) -> Ints:
        """Columns of one colour share no row of the band, so one gradient gives them all."""
        position = np.arange(self.n_band)
        reach = position + (self.present * np.arange(self.bandwidth + 1)).max(axis=1)
        opens_block = np.ones(self.n_band, bool)
        opens_block[1:] = np.maximum.accumulate(reach)[:-1] < position[1:]
        within_block = position - np.maximum.accumulate(position * opens_block)
        band = within_block % (2 * self.bandwidth + 1)
        return np.concatenate([band, band.max(initial=-1) + 1 + np.arange(self.n_border)])

    @cached_property
    def n_colours(self) -> int:
        return int(self.colours.max(initial=-1)) + 1

    @cached_property
    def places_in_changes(self) -> Ints:
        """[i, k]: where band entry (i + k, i) lies in a flat table of colours by coordinates."""
        rows = np.arange(self.n_band)[:, None] + np.arange(self.bandwidth + 1)
        places = self.colours[: self.n_band, None] * self.size + np.minimum(rows, self.n_band - 1)
        return np.asarray(places)

    def __str__(self) -> str:
        if not self.n_band:
            return f"dense in {self.size} coordinates"
        shape = f"bandwidth {self.bandwidth}" if self.bandwidth else "diagonal"
        return (
            f"{self.n_band} coordinates {shape}, {self.n_border} in a dense border; "
            f"{self.n_colours} gradients a Hessian"
        )


def arrange(pattern: Pattern) -> Layout:
    """The cheapest layout among those that move the best-connected rows to the border."""
    best = Layout.dense(pattern.size)
    if pattern.size < _DENSE_BELOW:
        return best
    degree = np.bincount(pattern.rows, minlength=pattern.size)
    degree[pattern.hubs] = pattern.size
    least_cost = _cost(0, 0, pattern.size)
    for most in _degree_limits(degree, pattern.size):
        in_band = degree <= most
        n_border = pattern.size - int(in_band.sum())
        if _cost(pattern.size - n_border, 0, n_border) >= least_cost:
            break
        inner = in_band[pattern.rows] & in_band[pattern.columns]
        rows, columns = pattern.rows[inner], pattern.columns[inner]
        band = _narrow_order(in_band, rows, columns)
        place = np.empty(pattern.size, int)
        place[band] = np.arange(len(band))
        offsets = place[rows] - place[columns]
        bandwidth = int(offsets.max(initial=0))
        if (cost := _cost(len(band), bandwidth, n_border)) < least_cost:
            present = np.zeros((len(band), bandwidth + 1), bool)
            present[:, 0] = True
            present[place[columns][offsets > 0], offsets[offsets > 0]] = True
            best = Layout(np.concatenate([band, np.flatnonzero(~in_band)]), present)
            least_cost = cost
    return best


def _degree_limits(degree: Ints, size: int) -> list[int]:
    """Descending limits, dense enough to fall in any clear gap between degrees."""
    limits: list[int] = []
    distinct = [int(value) for value in np.unique(degree[degree < size])[::-1]]
    for above, value in zip([size, *distinct], distinct, strict=False):
        if not limits or value < 0.6 * limits[-1] or value < 0.85 * above:
            limits.append(value)
    return limits


def _cost(n_band: int, bandwidth: int, n_border: int) -> float:
    """Flops of one factorization; a band routine does fewer a second than a dense one."""
    return n_band * (2.0 * bandwidth + n_border + 1) ** 2 + n_border**3 / 1.5


def _narrow_order(in_band: Bools, rows: Ints, columns: Ints) -> Ints:
    """Reverse Cuthill-McKee, unless the program's own order is as narrow."""
    members = np.flatnonzero(in_band)
    index = np.cumsum(in_band) - 1
    rows, columns = index[rows], index[columns]
    natural = np.abs(rows - columns).max(initial=0)
    if natural <= 1:
        return members
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(members),) * 2)
    order: Ints = reverse_cuthill_mckee(graph, symmetric_mode=True)
    place = np.argsort(order)
    return members[order] if np.abs(place[rows] - place[columns]).max() < natural else members
