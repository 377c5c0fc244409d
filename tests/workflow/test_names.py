"""Names and values stay together. Each value here encodes its own indices."""

import os

import numpy as np
import pytest

import stanslr
from stanslr.results.variables import Layout, csv_header
from stanslr.targets.compiled import can_compile

CONTAINERS = """
parameters {
  vector[0] nothing;
  array[2, 3] vector[2] a;
  matrix[2, 3] m;
  array[1] row_vector[1] one;
  array[2] matrix[3, 0] flat;
}
model {
  for (i in 1:2) for (j in 1:3) {
    m[i, j] ~ normal(10 * i + j, 0.01);
    for (k in 1:2) a[i, j, k] ~ normal(100 * i + 10 * j + k, 0.01);
  }
  one[1, 1] ~ normal(11, 0.01);
}
generated quantities { array[0] int none; array[2] matrix[2, 3] g = {m + 100, m + 200}; }
"""
TUPLES = """
parameters { tuple(real, vector[2]) p; complex z; }
model {
  p.1 ~ normal(7, 0.01); p.2 ~ normal([1, 2]', 0.01);
  get_real(z) ~ normal(3, 0.01); get_imag(z) ~ normal(4, 0.01);
}
generated quantities {
  complex_matrix[2, 3] c;
  for (i in 1:2) for (j in 1:3) c[i, j] = to_complex(10 * i + j, -(10 * i + j));
  array[2, 3] tuple(int, tuple(complex, matrix[2, 2])) t;
  for (i in 1:2) for (j in 1:3) t[i, j] = (10 * i + j, (to_complex(i, j), [[11, 12], [21, 22]]));
}
"""


def encoded(shape):
    """The array whose element [i, j, k], counted from one, is the number ijk."""
    return sum((axis + 1) * 10**power for power, axis in enumerate(np.indices(shape)[::-1]))


@pytest.mark.parametrize("draws", [1, 2])
def test_containers_of_every_size(stan_file, tmp_path, draws):
    stanslr.fit(stan_file(CONTAINERS), seed=1, draws=draws).save(tmp_path / "fit")
    fit = stanslr.load(tmp_path / "fit")
    variables = fit.stan_variables()
    shapes = {"a": (2, 3, 2), "m": (2, 3), "one": (1, 1), "g": (2, 2, 3)}
    empty = {"nothing": (0,), "flat": (2, 3, 0), "none": (0,)}
    assert {k: v.shape for k, v in variables.items()} == {
        name: (draws, *shape) for name, shape in (shapes | empty).items()
    }
    for name, shape in shapes.items():
        np.testing.assert_array_equal(variables[name][-1].round(), encoded(shape))
    for name, value in zip(fit.column_names, fit.draws()[0], strict=True):
        assert round(value) == int("".join(filter(str.isdigit, name)))


def test_complex_columns_become_complex_numbers():
    layout = Layout(["z[real]", "z[imag]", "one[1,real]", "one[1,imag]"])
    values = np.array([[1, np.inf, 2, -2]])
    assert layout.extract("z", values).tolist() == [complex(1, np.inf)]
    assert layout.extract("one", values).tolist() == [[2 - 2j]]
    assert layout.extract("one", values[0]).tolist() == [2 - 2j]


@pytest.mark.cmdstan
def test_tuples_and_complex_numbers_on_the_compiled_backend(stan_file, monkeypatch, tmp_path):
    monkeypatch.setenv("STANSLR_CACHE", os.environ.get("STANSLR_TEST_CACHE", str(tmp_path)))
    monkeypatch.setenv("BRIDGESTAN", os.environ["STANSLR_TEST_BRIDGESTAN"])
    if not can_compile():
        pytest.skip("BridgeStan's sources are not installed")
    fit = stanslr.fit(stan_file(TUPLES), seed=1, draws=2, backend="compiled")
    first, second = fit.stan_variable("p")[1]
    np.testing.assert_allclose([first, *second], [7, 1, 2], atol=0.1)
    np.testing.assert_allclose(fit.stan_variable("z"), 3 + 4j, atol=0.1)
    np.testing.assert_array_equal(fit.stan_variable("c")[1], encoded((2, 3)) * (1 - 1j))
    number, (z, matrix) = fit.stan_variable("t")[1, 1, 0]
    assert (number, z) == (21, 2 + 1j)
    np.testing.assert_array_equal(matrix, encoded((2, 2)))
    assert fit.draws_pd()["t[1,3].2.2[2,1]"][0] == 21


def test_tuple_columns_become_tuples():
    names = [f"t[{i}].{member}" for i in (1, 2) for member in ("1", "2[1]", "2[2]")]
    assert csv_header(names[:3]) == "t.1:1,t.1:2.1,t.1:2.2"
    draws = Layout(names).extract("t", np.arange(12.0).reshape(2, 6))
    assert draws.shape == (2, 2)
    assert (draws[1, 0][0], draws[1, 0][1].tolist()) == (6, [7, 8])


@pytest.mark.parametrize("seed", range(20))
def test_any_shapes_are_recovered_from_their_names(seed):
    rng = np.random.default_rng(seed)
    shapes = {"v" * n: tuple(rng.integers(1, 4, rng.integers(4))) for n in range(1, 5)}
    truth = {name: rng.normal(size=(3, *shape)) for name, shape in shapes.items()}
    columns = {
        name + (str([i + 1 for i in index[::-1]]).replace(" ", "") if index else ""): draws[
            :, *index[::-1]
        ]
        for name, draws in truth.items()
        for index in np.ndindex(draws.shape[:0:-1])
    }
    layout, values = Layout(list(columns)), np.column_stack(list(columns.values()))
    for name, draws in truth.items():
        np.testing.assert_array_equal(layout.extract(name, values), draws, strict=True)


@pytest.mark.parametrize(
    ("code", "names"),
    [("generated quantities { real u = uniform_rng(0, 1); }", ("u",)), ("model {}", ())],
)
def test_a_program_without_parameters(stan_file, tmp_path, code, names):
    stanslr.fit(stan_file(code), seed=1, draws=50).save(tmp_path / "fit")
    fit = stanslr.load(tmp_path / "fit")
    assert fit.column_names == tuple(fit.stan_variables()) == tuple(fit.summary().index) == names
    assert len(np.unique(fit.sample(50).draws())) == 50 * len(names)
    assert "verdict: good" in str(fit)
    fit.save_report(tmp_path / "report.html")
