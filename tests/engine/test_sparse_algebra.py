import numpy as np
import pytest
from scipy import sparse

from stanslr.linalg.krylov import leading_spectrum
from stanslr.paper.linalg import arrowhead, curvature
from stanslr.paper.linalg.layout import Layout, arrange
from stanslr.paper.linalg.sparsity import probe_pattern


def hidden_matrix(rng, size, bandwidth, hubs):
    """A positive definite band with full rows, its coordinates shuffled."""
    matrix = sparse.diags_array(
        [rng.uniform(0.5, 1, size - k) for k in range(bandwidth + 1)], offsets=range(bandwidth + 1)
    ).toarray()
    matrix[:hubs] = rng.uniform(0.01, 0.02, (hubs, size))
    matrix += matrix.T
    np.fill_diagonal(matrix, matrix.sum(axis=1) + 1)
    order = rng.permutation(size)
    return matrix[np.ix_(order, order)]


class Quadratic:
    def __init__(self, matrix):
        self.matrix, self.calls = matrix, 0

    def evaluate(self, x):
        self.calls += x[..., 0].size
        return np.zeros(x.shape[:-1]), -x @ self.matrix


@pytest.mark.parametrize(
    ("size", "bandwidth", "hubs"), [(5, 1, 1), (60, 0, 2), (400, 1, 0), (700, 3, 4), (30, 0, 30)]
)
def test_probing_colouring_and_factoring_recover_a_hidden_matrix(size, bandwidth, hubs):
    rng = np.random.default_rng(size)
    matrix, x = hidden_matrix(rng, size, bandwidth, hubs), rng.normal(size=(2, size))
    layout = arrange(probe_pattern(Quadratic(matrix).evaluate, x[0], np.ones(size), rng))
    assert layout.n_colours <= max(4 * bandwidth + 1 + hubs, 5)

    matrix = matrix[np.ix_(layout.order, layout.order)]
    entries = curvature.precision(Quadratic(matrix), layout, x, -x @ matrix, np.ones(size))
    factor = arrowhead.factorize(layout, entries, np.zeros(size))
    v = rng.normal(size=(2, 3, size))
    np.testing.assert_allclose(arrowhead.multiply(layout, entries, v), v @ matrix, atol=1e-9)
    np.testing.assert_allclose(factor.correlate(factor.whiten(v)) @ matrix, v, atol=1e-9)
    np.testing.assert_allclose(factor.standardise(factor.correlate(v)), v, atol=1e-9)
    np.testing.assert_allclose(2 * factor.log_det, np.linalg.slogdet(matrix)[1])

    entries[0] *= -1
    mixed = arrowhead.factorize(layout, entries, np.full(size, 1e-8))
    assert mixed.repaired.tolist() == [True, False]
    np.testing.assert_allclose(mixed.correlate(v)[1], factor.correlate(v)[1])


@pytest.mark.parametrize("count", [2, 100])
def test_a_batch_of_any_length_is_factored(count):
    rng, layout = np.random.default_rng(count), Layout.dense(5)
    matrix, x = hidden_matrix(rng, 5, 0, 5), rng.normal(size=(count, 5))
    entries = curvature.precision(Quadratic(matrix), layout, x, -x @ matrix, np.ones(5))
    sizes = rng.uniform(0.5, 2, (count, 1))
    factor = arrowhead.factorize(layout, entries * sizes, np.zeros(5))
    v = rng.normal(size=(count, 3, 5))
    solved = factor.correlate(factor.whiten(v))
    np.testing.assert_allclose(solved @ matrix * sizes[..., None], v, atol=1e-9)


def test_probing_needs_far_fewer_gradients_than_coordinates():
    size, rng = 20_000, np.random.default_rng(0)
    density = Quadratic(sparse.diags_array([1.0, 3.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)))
    layout = arrange(probe_pattern(density.evaluate, rng.normal(size=size), np.ones(size), rng))
    assert (layout.bandwidth, layout.n_border) == (1, 0)
    assert density.calls < 300


@pytest.mark.parametrize("seed", range(12))
def test_the_leading_spectrum_is_found_from_a_few_products(seed):
    """Some of the values are equal, which a single Lanczos vector would miss."""
    rng, used = np.random.default_rng(seed), []
    size, rank = int(rng.integers(17, 300)), int(rng.integers(3, 12))
    axes = np.linalg.qr(rng.normal(size=(size, rank)))[0]
    extra = np.sort(np.exp(rng.uniform(2, 8, rank)))[::-1]
    extra[:3] = extra[0]
    matrix = 2 * np.eye(size) + axes * extra @ axes.T

    def times(rows):
        used.append(len(rows))
        return rows @ matrix

    values, vectors = leading_spectrum(times, size, size, rng)
    np.testing.assert_allclose(values[:rank], 2 + extra, rtol=1e-3)
    np.testing.assert_allclose(values[rank:], 2, rtol=1e-3)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(axes.T @ vectors[:, :rank], axis=1), 1, atol=1e-3)
    assert sum(used) <= rank + 12


def test_a_spectrum_without_an_end_is_given_up_or_found_whole():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(50, 50))
    matrix = root @ root.T
    assert leading_spectrum(matrix.__rmatmul__, 50, 20, rng) is None
    values = leading_spectrum(matrix.__rmatmul__, 50, 50, rng)[0]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], atol=1e-8)
