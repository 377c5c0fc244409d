"""The Hessian's pattern, found by group tests on the gradient.

Moving a set of coordinates changes a gradient entry only if that row of the Hessian meets the
set. Testing random sets of ever smaller column blocks finds every entry in O(log n) rounds.
"""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Bools, Floats, Ints
from stanslr.linalg.responses import Density, Prober

_FEWEST_GROUPS = 8
_MOST_GROUPS = 64  # more would mean a Hessian that costs over a hundred gradients
_BRANCHES = 4
_CLEANING_ROUNDS = 3
_DIRECT_BELOW = 100


@dataclass(frozen=True)
class Pattern:
    """Entries off the diagonal, both triangles, and the hubs whose rows count as full."""

    size: int
    rows: Ints
    columns: Ints
    hubs: Ints

    @classmethod
    def full(cls, size: int) -> "Pattern":
        none = np.empty(0, int)
        return cls(size, none, none, np.arange(size))


def probe_pattern(
    density: Density, point: Floats, steps: Floats, rng: np.random.Generator
) -> Pattern | None:
    """The pattern of the Hessian near `point`, or None if many rows have dozens of entries.

    `steps` are moves of about one posterior sd.
    """
    size = len(point)
    steps = steps * rng.uniform(0.5, 1, size) * rng.choice([-1, 1], size)
    prober = Prober(density, point, steps)
    active = np.ones(size, bool)
    n_groups = _FEWEST_GROUPS
    while active.sum() > max(_DIRECT_BELOW, 4 * n_groups):
        if n_groups > _MOST_GROUPS or size - active.sum() > 2 * _MOST_GROUPS:
            return None
        groups = np.where(active, rng.integers(n_groups, size=size), -1)
        hits = prober.responses(groups, n_groups).sum(axis=0)
        crowded = active & (hits > 0.4 * n_groups)
        if not crowded.any():
            rows, columns = _refine_blocks(prober, active, n_groups, rng)
            return _symmetric(size, rows, columns, active, both_ways=True)
        if crowded.sum() <= 2 * n_groups:
            active &= ~crowded
            n_groups = _FEWEST_GROUPS
        else:
            n_groups *= 2
    members = np.flatnonzero(active)
    groups = np.where(active, np.cumsum(active) - 1, -1)
    responses = prober.responses(groups, len(members))
    active &= responses.sum(axis=0) <= max(len(members) / 2, _FEWEST_GROUPS)
    group, rows = np.nonzero(responses & active & active[members, None])
    return _symmetric(size, rows, members[group], active, both_ways=False)


def _refine_blocks(
    prober: Prober, active: Bools, n_groups: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Keep each (row, column block) that responds, then split the blocks, down to columns."""
    members = np.flatnonzero(active)
    width = _BRANCHES ** int(np.ceil(np.log(len(members)) / np.log(_BRANCHES)))
    rows: Ints = members
    blocks: Ints = np.zeros(len(members), int)

    def sift(rows: Ints, blocks: Ints) -> tuple[Ints, Ints]:
        n_blocks = -(-len(members) // width)
        # Neighbouring blocks never share a group, since real entries cluster.
        shuffled = rng.permuted(np.tile(np.arange(n_groups), (n_blocks // n_groups + 1, 1)), axis=1)
        label = shuffled.ravel() if n_blocks > n_groups else np.arange(n_blocks)
        groups = np.full(len(active), -1)
        groups[members] = label[np.arange(len(members)) // width]
        kept = prober.responses(groups, min(n_groups, n_blocks))[label[blocks], rows]
        return rows[kept], blocks[kept]

    while width > 1:
        width //= _BRANCHES
        rows = np.repeat(rows, _BRANCHES)
        blocks = (blocks[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
        inside = blocks * width < len(members)
        rows, blocks = sift(rows[inside], blocks[inside])
        while len(rows) > n_groups * len(members):
            before = len(rows)
            rows, blocks = sift(rows, blocks)
            if len(rows) == before:
                break
    # A false entry costs bandwidth, so sift until a round removes no mirrored one.
    columns = members[blocks]
    quiet = 0
    while quiet < _CLEANING_ROUNDS:
        mirrored = (rows != columns) & _has_mirror(rows, columns, len(active))
        rows, blocks = rows[mirrored], blocks[mirrored]
        if not len(rows):
            return rows, rows
        before = len(rows)
        rows, blocks = sift(rows, blocks)
        columns = members[blocks]
        quiet = quiet + 1 if len(rows) == before else 0
    return rows, columns


def _has_mirror(rows: Ints, columns: Ints, size: int) -> Bools:
    return np.isin(rows * size + columns, columns * size + rows, assume_unique=True, kind="sort")


def _symmetric(size: int, rows: Ints, columns: Ints, active: Bools, *, both_ways: bool) -> Pattern:
    """Entries seen from one side only are dropped if `both_ways`, and else mirrored."""
    paired = _has_mirror(rows, columns, size)
    if both_ways:
        rows, columns = rows[paired], columns[paired]
    else:
        rows, columns = np.append(rows, columns[~paired]), np.append(columns, rows[~paired])
    off_diagonal = rows != columns
    return Pattern(size, rows[off_diagonal], columns[off_diagonal], np.flatnonzero(~active))
