import numpy as np
import pytest
from scipy import sparse
from stanslr.structure.analysis import analyze

from stanslr.linalg.layout import Layout, arrange
from stanslr.linalg.sparsity import probe_pattern
from stanslr.structure import arrowhead, curvature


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


SERIES = """
parameters {{ real<lower=0> s; {declared} }}
model {{ vector[120] h; {built} target += sum(h - exp(h)); }}
"""
VECTOR, NORMAL = "vector[120] z;", "z ~ std_normal();"


@pytest.mark.parametrize(
    ("declared", "built"),
    [
        (VECTOR, NORMAL + "h = s * cumulative_sum(z);"),
        (VECTOR, NORMAL + "h = s * z; for (t in 3:120) h[t] += .9 * h[t - 1] - .3 * h[t - 2];"),
        (VECTOR, NORMAL + "sum(z) ~ normal(0, 0.1); h = s * z;"),
        ("sum_to_zero_vector[120] z;", NORMAL + "h = s * z;"),
        (
            "array[3] vector[40] z;",
            "for (j in 1:3) { z[j] ~ std_normal(); h[40*j - 39:40*j] = s * cumulative_sum(z[j]); }",
        ),
    ],
    ids=["walk", "second order", "soft sum", "hard sum", "panel"],
)
def test_series_and_sums_become_sparse(target_of, declared, built):
    target, rng = target_of(SERIES.format(declared=declared, built=built)), np.random.default_rng(1)
    point = rng.uniform(-0.1, 0.1, target.dim)
    found = analyze(target, np.array([0]), point, np.full(target.dim, 0.1), rng)
    assert found.layout.n_colours <= 10

    section, size = found.split.at(point[None, :1]), target.dim - 1
    jacobian = section.points(np.eye(size)[None])[:, 1:]
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(0, abs=1e-8)
    x = section.latents(point[None])
    np.testing.assert_allclose(section.points(x)[0], point, atol=1e-10)
    expected = jacobian @ target.evaluate_one(point)[1][1:]
    np.testing.assert_allclose(section.evaluate(x)[1][0, 0], expected, atol=1e-8)
