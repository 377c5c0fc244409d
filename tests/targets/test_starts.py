"""A start is found wherever the support lies, and a failure gets the advice that fits it."""

import numpy as np
import pytest

import stanslr
from stanslr.search.initial import find_initial

X = np.linspace(-2, 2, 12)
DATA = {"x": X, "y": 900 + 55 * X + np.cos(9 * X), "low": 3000}
KERNEL = """
data { array[4] real t; }
parameters { real<lower=0> rho; vector[4] z; }
model { rho ~ lognormal(0, 1); 1 ~ normal(cholesky_decompose(%s) * z, 1); z ~ std_normal(); }
"""


def program(statements):
    data = "data { vector[12] x, y; real low; }"
    return f"{data} parameters {{ real a; vector[2] b; real<lower=0> s; }} model {{ {statements} }}"


@pytest.mark.parametrize(
    "statements",
    [
        "a ~ uniform(400, 400.001); b ~ normal(-60, 10) T[-70.1, -70]; s ~ pareto(1e7, 2);",
        "a ~ std_normal(); target += uniform_lpdf(y | a + b[1] * x - 1, a + b[1] * x + 1);",
        "a ~ uniform(400, 401); 1 ~ bernoulli(b[2] + 5000);",
        "1 ~ bernoulli(a - 300); 0 ~ bernoulli(0.1 * b[1] + 770);",
        "1 ~ bernoulli(a * a / 1e5 - 77);",
        "1 ~ bernoulli(3 * b - [700, 900]');",
        'if (abs(s - low) > 1) reject("s is ", s); if (a < -951 || a > -950) reject("a: ", a);',
        "a ~ normal(812, 1); b ~ normal(-999, 1); target += log(1 - abs(a + b[1] + 187));",
    ],
)
def test_a_narrow_support_far_from_zero_is_found_on_every_seed(load, statements):
    target = load(program(statements), DATA)
    for seed in range(3):
        start = find_initial(target, None, np.random.default_rng(seed))
        assert np.isfinite(target.log_density(start.point + start.radius * np.eye(4) / 10)).all()


def test_the_search_leaves_given_values_alone(load):
    target, rng = (
        load(program("a ~ uniform(400, 401); s ~ normal(a, 1);"), DATA),
        np.random.default_rng(0),
    )
    assert np.exp(find_initial(target, {"s": 7}, rng).point[3]) == pytest.approx(7)
    with pytest.raises(stanslr.FitError, match="Check the values in inits"):
        find_initial(target, {"a": 399}, rng)


def test_the_fit_from_such_a_start_is_right():
    code = "parameters { real m; } model { [731, 733] ~ uniform(m - 2, m + 2); }"
    quartiles = np.quantile(stanslr.fit(code, seed=1).draws(), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles, [731.5, 732, 732.5], atol=0.1)


@pytest.mark.parametrize(
    ("code", "data", "advice"),
    [
        (KERNEL % "rho * rep_matrix(-1, 4, 4)", {"t": [1, 1, 2, 2]}, r"definite.*add_diag"),
        (KERNEL % "rho * to_matrix(linspaced_vector(16, 1, 9e9), 4, 4)", {"t": range(4)}, "halves"),
        (program("y ~ normal(a, s);"), DATA | {"y": [1, -np.inf] * 6}, r"y\[2\] is infinite\. Cor"),
        (program("a ~ uniform(1, 2); a ~ uniform(3, 4);"), DATA, "declare bounds"),
    ],
    ids=["singular", "asymmetric", "infinite", "empty"],
)
def test_the_advice_fits_the_cause(code, data, advice):
    with pytest.raises(stanslr.FitError, match=advice) as caught:
        stanslr.fit(code, data, seed=1)
    assert ("cholesky" in code) != ("bounds" in str(caught.value))


def test_an_infinite_bound_is_not_blamed_for_another_rejection(load):
    target = load(program("1 ~ normal(0, a);"), DATA | {"low": -np.inf})
    target.log_density(-np.ones((1, 4)))
    assert "Scale" in target.last_rejection()
    assert "data" not in target.last_rejection()
