"""Where a large symmetric matrix has its entries, from a few of its products with vectors.

The coordinates are dealt into buckets, and each bucket is moved a few times, with weights that
spell out its members' places. A row with just one entry in a bucket shows that entry's place and
value. It is subtracted from every product, on both sides of the diagonal, which leaves others alone
in their buckets, as in an invertible Bloom table (Goodrich and Mitzenmacher, 2011). So the cost
follows a typical row, however long the longest is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from stanslr._arrays import Bools, Floats, Ints

Times: TypeAlias = Callable[[Floats], Floats]  # the matrix times each column

_FEWEST_BUCKETS, _BUCKETS_AN_ENTRY, _LARGEST_BASE = 4, 0.8, 32
_TOLERANCE, _LEAST_TOLERANCE = 10.0, 1e-10  # times the error that is seen in the products
_NEGLIGIBLE = 500.0  # times the tolerance; a smaller entry could be mistaken for another
_SPARSE_TEST, _DENSE_SHARE = 0.01, 0.8  # of the coordinates that move, and of those that respond
_MOST_PASSES = 40
_LARGEST_DENSE = 40  # rows; so small a matrix is measured whole, however full it is
_MOST_NUMBERS = 2e7


@dataclass
class _Round:
    """One dealing into buckets, and the part of the products that no known entry explains."""

    members: Ints  # (bucket, place), or -1
    base: int
    weights: Floats  # by coordinate
    moves: Any  # sparse, with a column for each bucket and digit
    residuals: Floats  # (row, bucket, the plain move or a digit)

    @classmethod
    def of(cls, times: Times, is_open: Bools, n_buckets: int, rng: np.random.Generator) -> Self:
        from scipy.sparse import csr_array

        size, dealt = len(is_open), rng.permutation(np.flatnonzero(is_open))
        place, bucket = np.divmod(np.arange(len(dealt)), n_buckets)
        n_digits = _count_digits(len(dealt), n_buckets)
        base = max(int(np.ceil((place[-1] + 1) ** (1 / n_digits) + 1e-9)), 3)
        members = np.full((n_buckets, base**n_digits), -1)
        members[bucket, place] = dealt
        weights = rng.uniform(0.5, 1, size) * rng.choice([-1.0, 1.0], size)
        digits = place[:, None] // base ** np.arange(n_digits) % base
        values = weights[dealt, None] * np.insert(2 * digits / (base - 1) - 1, 0, 1, axis=1)
        columns = bucket[:, None] * (1 + n_digits) + np.arange(1 + n_digits)
        places = dealt.repeat(1 + n_digits), columns.ravel()
        moves = csr_array((values.ravel(), places), (size, n_buckets * (1 + n_digits)))
        residuals = np.ascontiguousarray(times(moves.toarray()))
        return cls(members, base, weights, moves, residuals.reshape(size, n_buckets, -1))

    def subtract(self, entries: Any) -> None:
        explained = entries @ self.moves
        starts = np.arange(len(self.weights)) * self.moves.shape[1]
        places = starts.repeat(np.diff(explained.indptr)) + explained.indices
        self.residuals.reshape(-1)[places] -= explained.data

    def lone_entries(self, rows: Ints, tolerance: float) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values of the entries that are alone in a bucket."""
        row, bucket = np.nonzero(np.abs(self.residuals[rows, :, 0]) > _NEGLIGIBLE * tolerance / 4)
        plain, *spelled = self.residuals[rows[row], bucket].T.copy()
        half = (self.base - 1) / 2
        digits = np.rint((spelled / plain + 1) * half).clip(0, self.base - 1)
        lone = np.flatnonzero(np.abs(spelled - plain * (digits / half - 1)).max(axis=0) < tolerance)
        places = self.base ** np.arange(len(digits)) @ digits[:, lone].astype(int)
        column = self.members[bucket[lone], places]
        lone, column = lone[column >= 0], column[column >= 0]
        return rows[row[lone]], column, plain[lone] / self.weights[column]

    def is_unexplained(self, rows: Ints, tolerance: float) -> Bools:
        """By row and bucket."""
        return np.asarray(np.abs(self.residuals[rows, :, 0]) > _NEGLIGIBLE * tolerance)


def find_pattern(times: Times, size: int, allowed: int, rng: np.random.Generator) -> Any | None:
    """A sparse table of truth values. None, if it would take more than `allowed` products.

    The diagonal should be of the order of 1. Entries that the products' errors hide are left out.
    """
    from scipy.sparse import csr_array, eye_array

    first, second = rng.uniform(-0.5, 0.5, (2, size))
    few = 1.0 * (rng.permutation(size) < _SPARSE_TEST * size)
    tests = times(np.stack([first, second, first + second, few], axis=1))
    error = np.quantile(np.abs(tests[:, :3] @ [1, 1, -1]), 0.95)
    tolerance = max(_TOLERANCE * float(error), _LEAST_TOLERANCE)
    responding = np.mean(np.abs(tests[:, 3]) > _NEGLIGIBLE * tolerance)
    is_dense = responding > _DENSE_SHARE
    if (is_dense and size > _LARGEST_DENSE) or not _NEGLIGIBLE * tolerance < 0.02:
        return None
    # The share that responds tells a typical row's length. Far fewer buckets would show nothing.
    row_length = -np.log1p(-responding) * size / few.sum() if not is_dense else 0.0
    n_buckets = max(int(_BUCKETS_AN_ENTRY * row_length), _FEWEST_BUCKETS)
    known, is_open = csr_array((size, size)), np.ones(size, bool)
    rounds: list[_Round] = []
    while is_open.any():
        rows = np.flatnonzero(is_open)
        cost = n_buckets * (1 + _count_digits(len(rows), n_buckets))
        if len(rows) <= min(3 * cost, allowed) and len(rows) * size < _MOST_NUMBERS:
            known = abs(known) + _among(times, rows, size, tolerance)
            break
        if (allowed := allowed - cost) < 0 or cost * size > _MOST_NUMBERS:
            return None
        rounds.append(latest := _Round.of(times, is_open, n_buckets, rng))
        latest.subtract(known)
        known += _peel(rounds, is_open, tolerance)
        if is_open.any():
            filled = latest.is_unexplained(np.flatnonzero(is_open), tolerance).mean(axis=1)
            n_buckets *= 2 if np.quantile(filled, 0.25) > 0.8 else 1
    pattern = abs(known) > 10 * tolerance  # a false entry is found again with the opposite sign
    return csr_array(pattern + pattern.T + eye_array(size, dtype=bool))


def _count_digits(size: int, n_buckets: int) -> int:
    """With one, any two entries would seem to be a single one between them too often."""
    return max(int(np.ceil(np.log(size / n_buckets + 1) / np.log(_LARGEST_BASE))), 2)


def _peel(rounds: list[_Round], is_open: Bools, tolerance: float) -> Any:
    """The entries that these rounds give. A row that they explain is marked closed."""
    from scipy.sparse import csr_array

    size = len(is_open)
    total, rows = csr_array((size, size)), np.flatnonzero(is_open)
    for _ in range(_MOST_PASSES):
        lone = (each.lone_entries(rows, tolerance) for each in rounds)
        row, column, value = map(np.concatenate, zip(*lone, strict=True))
        pairs = np.minimum(row, column) * size + np.maximum(row, column)
        once = np.unique(pairs, return_index=True)[1]
        halves = value[once] / (1 + (row == column)[once])
        half = csr_array((halves, (row[once], column[once])), (size, size))
        total += (entries := half + half.T)
        for each in rounds:
            each.subtract(entries)
        has_changed = np.diff(entries.indptr) > 0  # only such a row can show a further entry
        rows = np.union1d(rows, np.flatnonzero(is_open & has_changed))
        left = [each.is_unexplained(rows, tolerance).any(axis=1) for each in rounds]
        is_open[rows] = np.any(left, axis=0)
        if not len(rows := np.flatnonzero(is_open & has_changed)):
            break
    return total


def _among(times: Times, rows: Ints, size: int, tolerance: float) -> Any:
    """The sizes of the entries among a few rows, from one product each."""
    from scipy.sparse import csr_array

    block = np.abs(times(1.0 * (np.arange(size)[:, None] == rows))[rows])
    row, column = np.nonzero(block > _NEGLIGIBLE * tolerance / 10)
    return csr_array((block[row, column], (rows[row], rows[column])), (size, size))
