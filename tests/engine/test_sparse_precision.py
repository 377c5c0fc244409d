"""A sparse precision's pattern, its entries and its root, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from stanslr.levels.splines import Splines
from stanslr.linalg.peeling import find_pattern
from stanslr.linalg.recovery import Recovery
from stanslr.linalg.root import Precision, Root, drawing_order


def from_edges(first, second, rng):
    size = max(first.max(), second.max()) + 1
    half = sparse.csr_array((rng.uniform(0.5, 2, len(first)), (first, second)), (size, size))
    weights = half + half.T
    degrees = weights.sum(axis=1) + 0.3
    scaling = sparse.diags_array(degrees**-0.5)
    return sparse.csr_array(scaling @ (sparse.diags_array(degrees) - weights) @ scaling)


def grid(rng, side=30):
    cells = np.arange(side**2).reshape(side, side)
    return from_edges(*np.hstack([[c[:-1].ravel(), c[1:].ravel()] for c in (cells, cells.T)]), rng)


def crossed(rng):
    """800 subjects meet 6 of 60 items each, so an item's row is long."""
    return from_edges(np.arange(800).repeat(6), 800 + rng.integers(60, size=4800), rng)


def nested(rng):
    return from_edges(
        np.arange(10, 910), np.append(np.arange(100) % 10, 10 + np.arange(800) // 8), rng
    )


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=[grid, crossed, nested])
def matrix(request, rng):
    return request.param(rng)


class Counted:
    """Products with the errors that differences of gradients have."""

    def __init__(self, matrix, rng):
        self.matrix, self.rng, self.count = matrix, rng, 0

    def __call__(self, moves):
        self.count += moves.shape[1]
        return self.matrix @ moves + self.rng.normal(0, 1e-9, moves.shape)


def test_the_pattern_is_found_from_few_products(matrix, rng):
    times = Counted(matrix, rng)
    pattern = find_pattern(times, matrix.shape[0], 900, rng)
    np.testing.assert_array_equal(pattern.toarray(), matrix.toarray() != 0)
    assert times.count < matrix.shape[0] / 4


def test_a_dense_matrix_is_refused_at_once(rng):
    half = rng.normal(0, 0.03, (400, 400))
    times = Counted(np.eye(400) + half + half.T, rng)
    assert find_pattern(times, 400, 900, rng) is None
    assert times.count < 10


def test_the_entries_take_as_many_products_as_a_typical_row(matrix, rng):
    recovery = Recovery.of(matrix != 0, 100, rng)
    found = recovery.matrix(Counted(matrix, rng)(recovery.directions))
    np.testing.assert_allclose(found.toarray(), matrix.toarray(), atol=1e-5)
    assert recovery.directions.shape[1] <= 10
    assert Recovery.of(matrix != 0, 2, rng) is None


@pytest.mark.parametrize("penalty", [0, 1e4])
def test_the_root_is_that_of_the_covariance(matrix, rng, penalty):
    order, n_core = drawing_order(matrix != 0, may_have_core=True)
    matrix, size, n_core = matrix[order][:, order], len(order), max(n_core, 2)
    summed = 1.0 * (np.arange(size) >= size - 200)[:, None][:, : bool(penalty)]
    root = Root.of(Precision(matrix, summed, summed * penalty / 2), n_core)
    precision, identity = matrix.toarray() + penalty * summed @ summed.T, np.eye(size)
    factor = root.times(identity)
    np.testing.assert_allclose(factor.T @ precision @ factor, identity, atol=1e-6)
    np.testing.assert_allclose(root.transposed_times(identity), factor.T, atol=1e-8)
    np.testing.assert_allclose(root.inverse_times(factor), identity, atol=1e-8)
    assert root.log_det == pytest.approx(-np.linalg.slogdet(precision)[1] / 2)


@pytest.mark.parametrize("row", [0, 50])
def test_an_indefinite_matrix_has_no_root(rng, row):
    matrix, none = grid(rng, 10).tolil(), np.empty((100, 0))
    matrix[row, row] = 0.01
    with pytest.raises(np.linalg.LinAlgError):
        Root.of(Precision(matrix.tocsr(), none, none), 3)


def test_each_spline_is_one_at_its_own_node_and_ends_straight(rng):
    nodes = [np.array([1.5, -1.5]), np.cumsum(rng.uniform(0.5, 1, 4)) * [1, -1, 1, -1]]
    splines = Splines.through(nodes, np.array([1.0, 2.0]))
    places = np.zeros((2, 7))
    places[0, 1:3], places[1, 3:] = nodes
    expected = np.vstack([np.ones(7), np.eye(7)[1:]])
    np.testing.assert_allclose(splines.at(places), expected, atol=1e-9)
    far = splines.at(np.outer([1, -1], [7.0, 8.0, 9.0]))
    np.testing.assert_allclose(np.diff(far, 2), 0, atol=1e-8)
