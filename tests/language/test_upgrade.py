"""An old program is its modern twin, with the user's lines, names and comments."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.errors import InputError, StanslrWarning
from stanslr.language import read_declarations, upgrade

POINTS = np.array([[0.7, -0.4], [-1.3, 0.9], [0.0, 1.5]])


def program(text):
    """A model block over the parameters a and b, after any functions and a double bar."""
    functions, _, model = text.rpartition("‖")
    return f"functions {{ {functions} }} parameters {{ real a; real b; }} model {{ {model} }}"


TWINS = {
    "arrays": (
        "real x[2, 3]; vector[2] v[2], w; x[2, 3] = a; v[2][1] = b; w[2] = a; "
        "target += x[2, 3] * v[2, 1] + w[2];",
        "target += a * b + a;",
    ),
    "an array with a value": ("int k[2] = {3, 4}; target += k[2] * a;", "target += 4 * a;"),
    "argument types": (
        "real[] f(real[,] x, data int[] k, vector[] v) { return {x[1, k[1]], v[1][1]}; } ‖"
        "target += prod(f({{1, a}}, {2}, {[b]'}));",
        "target += a * b;",
    ),
    "arrows": (
        "real x <- a; real y; y<-b; target += x * y + (a<-1 ? b : 0);",
        "target += a * b + (a < -1 ? b : 0);",
    ),
    "an array before a tilde": ("{fabs(a), b} ~ normal(1, 2);", "{abs(a), b} ~ normal(1, 2);"),
    "hash comments": ("# target += 1;\n target += a; ## b\n", "target += a;"),
    "increment_log_prob": ("increment_log_prob(a - b);", "target += a - b;"),
    "get_lp": ("target += a; target += b * get_lp();", "target += a + b * a;"),
    "lp__": ("lp__ <- lp__ + a - b; lp__ <- lp__ - b; target += lp__;", "target += 2 * a - 4 * b;"),
    "_log densities": (
        "target += normal_log(a, b, 2) + poisson_log(2, exp(a)) + poisson_log_log(3, b);",
        "target += normal_lpdf(a | b, 2) + poisson_lpmf(2 | exp(a)) + poisson_log_lpmf(3 | b);",
    ),
    "distribution functions": (
        "target += normal_cdf_log(a, b, 2) + 2 * normal_ccdf_log(a, 0, 1) + normal_cdf(a, b, 3);",
        "target += normal_lcdf(a | b, 2) + 2 * normal_lccdf(a | 0, 1) + normal_cdf(a | b, 3);",
    ),
    "a suffix after a tilde": (
        "a ~ normal_lpdf(b, 2); b ~ cauchy_log(0, 1); 2 ~ poisson_log(a); 1 ~ poisson_log_log(b);",
        "a ~ normal(b, 2); b ~ cauchy(0, 1); 2 ~ poisson_log(a); 1 ~ poisson_log(b);",
    ),
    "own _log densities": (
        "real f_log(real y, real m) { return y * m; } real g_log(int y, real m) { return y * m; } ‖"
        "a ~ f(b); 3 ~ g(a); target += f_log(b, b);",
        "target += a * b + 3 * a + b * b;",
    ),
    "own truncated density": (
        "real f_log(real y, real m) { return y * m; } "
        "real f_cdf_log(real y, real m) { return 0; } "
        "real f_ccdf_log(real y, real m) { return y * m^2; } ‖ a ~ f(b) T[-5, ];",
        "target += a * b + 5 * b^2;",
    ),
    "if_else": (
        "target += 2 * if_else(a > 0, a, b) + a * (if_else(b, 3, 1) / 2);",
        "target += 2 * (a > 0 ? a : b) + 1.5 * a;",
    ),
    "fabs": ("target += fabs(a) + b * (fabs(-3) / 2);", "target += abs(a) + 1.5 * b;"),
    "renamed functions": (
        "target += multiply_log(a, exp(b)) + binomial_coefficient_log(9, exp(a));",
        "target += a * b + lchoose(9, exp(a));",
    ),
    "cov_exp_quad": (
        "target += cov_exp_quad({0.0, 1.0}, exp(a), 2)[1, 2]"
        " + cov_exp_quad({0.0}, {b}, 1, 1)[1, 1];",
        "target += exp(2 * a - 1 / 8.0) + exp(-b^2 / 2);",
    ),
    "reals as conditions": (
        "if (a) target += b; if (!a || (a && 0.0)) target += 3 * b; while (0.0) target += 1;",
        "target += a != 0 ? b : 3 * b;",
    ),
    "nested indices": (
        "array[2, 2] real x = {{0, 0}, {0, 0}}; x[:][1] = {a, b}; target += x[2, 1];",
        "target += b;",
    ),
    "reserved names": (
        "real upper(real lower) { return 2 * lower; } ‖ real offset = a; real array = b; "
        "real tuple = 1; for (profile in 1:2) tuple += profile; "
        "target += upper(offset) * array * tuple;",
        "target += 8 * a * b;",
    ),
    "target as a name": ("real target; target <- a; increment_log_prob(target);", "target += a;"),
    "a function that ends like a transform": (
        "real log_jacobian(real x) { return 2 * x; } ‖ target += log_jacobian(a);",
        "target += 2 * a;",
    ),
    "arguments that must be data": (
        "real[] rate(real t, real[] y, real[] p, real[] x, int[] k) { return {p[1] * x[1]}; } "
        "real solve(real p, real[] x); "
        "real twice(real p, real[,] x) { return 2 * solve(p, x[1]); } "
        "real solve(real p, real[] x) { "
        "return integrate_ode_rk45(rate, {0.0}, 0, {1.0}, {p}, x, {0})[1, 1]; } ‖"
        "target += twice(a, {{3.0}});",
        "target += 6 * a;",
    ),
    "own functions that Stan now has": (
        "real quantile(vector x, real p) { return x[1] * p; } "
        "real loglogistic_log(real y, real s, real t) { return y * s; } "
        "real yule_simon_lpmf(int y, real s) { return y * s; } ‖ real x[1]; "
        "target += quantile([a]', b) + yule_simon_lupmf(2 | b); a ~ loglogistic(3, 1);",
        "target += a * b + 2 * b + 3 * a;",
    ),
}


@pytest.mark.parametrize("feature", TWINS)
def test_an_old_program_has_the_density_of_its_modern_twin(load, feature):
    old, new = map(program, TWINS[feature])
    upgraded = upgrade(old)
    assert upgraded.changes
    assert upgrade(new) == (new, (), {})
    assert upgrade(upgraded.code).code == upgraded.code
    for found, expected in zip(load(old).evaluate(POINTS), load(new).evaluate(POINTS), strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, atol=1e-12)


OLD = """# A regression.
data {
  int N;  # rows, where y[N] <- x
  real y[N];
  real<lower=-9> offset[ /* one a row */
     N];
}
parameters {
  real<lower=0, upper=5> upper;  // the "spread"
  real lower[2];
}
model {
  real mu[N];
  for (n in 1:N) mu[n] <- lower[1] + offset[n];
  lower ~ normal(0, 1);
  increment_log_prob(normal_log(y,  # observed
                                mu, upper));
}
generated quantities {
  real array;
  array <- fabs(upper);
}
"""
DATA = {"N": 6, "y": [1.2, 0.1, 2.3, -0.4, 1.9, 0.8], "offset": [1, 0, 1, 0, 1, 0]}


def test_every_comment_stays_on_its_line():
    def comments(code):
        found = (re.search(r"(?:#|//|/\*)(.*)", line) for line in code.split("\n"))
        return [match and match[1] for match in found]

    assert comments(upgrade(OLD).code) == comments(OLD)


def test_a_hash_in_a_string_is_no_comment():
    code = 'model { print("# <- fabs(x)"); }'
    assert upgrade(code).code == code


def test_modern_programs_are_unchanged():
    files = list((Path(__file__).parents[2] / "stan_models").glob("*.stan"))
    overloading = "functions { real norm2(matrix x) { return norm2(to_vector(x)); } }"
    assert files
    for code in [overloading, *(file.read_text() for file in files)]:
        assert upgrade(code) == (code, (), {})


def test_data_columns_and_roles_keep_the_users_names(load):
    target = load(OLD, DATA)
    assert target.column_names() == ("upper", "lower[1]", "lower[2]", "array")
    assert read_declarations(OLD)["upper"].roles == {"scale"}
    point = target.unconstrain({"upper": 2.5, "lower": [0.5, 0]}, np.zeros(3))
    residuals = np.subtract(DATA["y"], DATA["offset"]) - 0.5
    expected = stats.norm.logpdf(residuals, 0, 2.5).sum() - 0.125 + np.log(1.25)
    assert target.log_density(point[None])[0] == pytest.approx(expected)


def test_there_is_one_notice_and_a_saved_fit_draws_again(tmp_path):
    (tmp_path / "old.stan").write_text(OLD)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = stanslr.fit(tmp_path / "old.stan", DATA, backend="embedded", seed=1, keep=["array"])
        fit.save(tmp_path / "fit.stanslr")
        again = stanslr.load(tmp_path / "fit.stanslr").sample(5, seed=1)
    (notice,) = [w for w in caught if "upgrade" in str(w.message)]
    assert notice.category is StanslrWarning
    assert re.search(r"arrays.*<-.*# comments.*stanslr upgrade .*old\.stan", str(notice.message))
    assert (again.stan_variable("array") > 0).all()


@pytest.mark.parametrize(
    ("code", "data", "message"),
    [
        (OLD.replace("fabs(upper)", "uper"), DATA, r"(?s)line 21: semantic.* array = uper"),
        (OLD.replace("mu, upper)", "mu upper)"), DATA, "line 1[67]: syntax"),
        (OLD, {"N": 6, "y": DATA["y"]}, r"\boffset\b"),
        (OLD, DATA | {"offset": [0, 0, -10, 0, 0, 0]}, r"offset\[3\] is -10"),
    ],
    ids=["semantic", "syntax", "missing", "bound"],
)
def test_an_error_has_the_users_line_and_names(load, code, data, message):
    with pytest.raises(InputError, match=message):
        load(code, data)
