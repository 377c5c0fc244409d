import numpy as np
import pytest

from stanslr.errors import InputError, StanslrWarning

CODE = """
parameters {
  real a; real<lower=a, upper=a + 1> b; real<lower=0> s; array[2] simplex[3] p; unit_vector[2] u;
  matrix[2, 3] m; cov_matrix[2] S;
}
transformed parameters { real<lower=100> never = a; }
"""
VALUES = {
    "a": 10,
    "b": 10.25,
    "s": 2,
    "p": [[0.2, 0.3, 0.5], [0.1, 0.1, 0.8]],
    "u": [0.6, 0.8],
    "m": np.arange(6).reshape(2, 3),
    "S": [[2, 1], [1, 3]],
}


@pytest.mark.parametrize("names", [list(VALUES), ["a"], ["a", "b"], ["p", "S"], ["u", "m"], []])
def test_given_values_are_met_and_the_rest_come_from_the_fallback(load, names):
    target = load(CODE)
    fallback = np.random.default_rng(1).normal(size=target.dim)
    point = target.unconstrain({name: VALUES[name] for name in names}, fallback)
    for variable in target.variables:
        if variable.name in names:
            found = target.constrain(point[np.newaxis], 1, [variable.name])[0]
            np.testing.assert_allclose(found, np.ravel(VALUES[variable.name], "F"), atol=1e-9)
        else:
            np.testing.assert_array_equal(
                point[variable.coordinates], fallback[variable.coordinates]
            )


@pytest.mark.parametrize("rest", [{}, VALUES])
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"s": -1}, "s breaks its constraint"),
        ({"s": 0}, "s must be finite and strictly inside"),
        ({"s": None}, "s is missing"),
        ({"p": np.ones((2, 3))}, "p breaks its constraint"),
        ({"S": [[1, 2], [2, 1]]}, "S breaks its constraint"),
        ({"m": np.ones((3, 2))}, "m must be of size 2 x 3"),
    ],
)
def test_a_bad_initial_value_is_named(load, rest, wrong, message):
    target = load(CODE)
    with pytest.raises(InputError, match="Initial values: " + message):
        target.unconstrain(rest | wrong, np.zeros(target.dim))


def test_a_name_that_the_program_lacks_is_not_ignored_silently(load):
    target = load(CODE)
    with pytest.warns(StanslrWarning, match="for sigma were not used"):
        target.unconstrain({"sigma": 1, "never": 2, "lp__": 0}, np.zeros(target.dim))


def test_free_points_inverts_constrain(load):
    target = load(CODE.replace("unit_vector[2] u;", ""))
    points = np.random.default_rng(2).normal(size=(3, target.dim))
    draws = target.constrain(points, 1, target.parameter_names)
    draws[1, 2] = -1
    points[1] = np.nan
    np.testing.assert_allclose(target.free_points(draws), points)
