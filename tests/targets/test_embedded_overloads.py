"""An overload is told from the others by its types, and runs only if it has been checked."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.targets.embedded import build, checked

KERNELS = {
    "exp_quad": lambda r: np.exp(-(r**2) / 2),
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}
X = np.random.default_rng(0).normal(size=(4, 2))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("scales", ["rho", "exp(log(rho))", "same(rho)[{1, 2}]"])
def test_each_input_has_its_own_length_scale(load, kernel, scales):
    both = f"gp_{kernel}_cov(x, 2, {scales}) + gp_{kernel}_cov(x, 1, {scales}[1])"
    target = load(
        f"""functions {{ array[] real same(array[] real x) {{ return x; }} }}
        data {{ array[4] vector[2] x; }} parameters {{ array[2] real rho; }}
        model {{ target += sum({both}); }} generated quantities {{ matrix[4, 4] K = {both}; }}""",
        {"x": X},
    )

    def exact(rho):
        return 4 * KERNELS[kernel](cdist(X / rho, X / rho)) + KERNELS[kernel](cdist(X, X) / rho[0])

    rho = np.array([0.7, 3.0])
    value, gradient = target.evaluate_one(rho)
    slopes = [(exact(rho + h) - exact(rho - h)).sum() / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose([value, *gradient], [exact(rho).sum(), *slopes], rtol=1e-6)
    np.testing.assert_allclose(target.constrain(rho[None], 1, ["K"])[0], exact(rho).ravel())


@pytest.mark.parametrize("first", ["v[1:(k - 1)]", "head(v', k - 1)", "to_array_1d(v[:(k - 1)])"])
def test_the_product_of_no_terms_is_one(load, first):
    target = load(
        f"""parameters {{ vector[3] v; }}
        transformed parameters {{ vector[4] p; for (k in 1:4) p[k] = prod({first}); }}
        model {{ target += sum(p); }}"""
    )
    v = np.array([2.0, 3, 5])
    np.testing.assert_allclose(target.constrain(v[None], 1, ["p"]), [[1, 2, 6, 30]])
    np.testing.assert_allclose(target.evaluate_one(v)[1], [1 + 3 + 15, 2 + 10, 6])


def test_a_covariance_of_no_points_is_empty(load):
    code = """data { array[0] vector[2] x; } parameters { real s; }
        model { matrix[0, 0] K = gp_matern32_cov(x, exp(s), 1); target += s + sum(K); }"""
    assert load(code, {"x": np.empty((0, 2))}).log_density(np.ones((1, 1))) == 1


@pytest.mark.parametrize(
    ("call", "value"),
    [
        ("offset_multiplier_constrain(x, 1, 3 - x)", 3),
        ("offset_multiplier_unconstrain([x]', [1]', [3 - x]')", 0),
        ("lower_upper_bound_constrain([0, 0], x, 3)", 4),
    ],
)
def test_a_transform_rejects_arguments_outside_its_domain(load, call, value):
    target = load(f"parameters {{ real x; }} model {{ target += {call}; }}")
    np.testing.assert_allclose(target.log_density(np.array([[1.0], [4.0]])), [value, -np.inf])


@pytest.mark.parametrize("predictors", [0, 2])
def test_one_categorical_outcome_may_have_any_number_of_predictors(load, predictors):
    code = """data { int K; row_vector[K] x; } parameters { vector[3] a; }
        model { target += categorical_logit_glm_lpmf(2 | x, a, rep_matrix(a', K)); }"""
    a = np.array([0.3, -1, 0.8])
    value = load(code, {"K": predictors, "x": np.ones(predictors)}).log_density(a[None])
    assert value == pytest.approx(special.log_softmax((1 + predictors) * a)[1])


@pytest.mark.parametrize(
    ("statement", "constant"),
    [
        ("target += gaussian_dlm_obs_lpdf(y | I, I, I, I, [0]', I);", 0),
        ("target += gaussian_dlm_obs_lupdf(y | I, I, I, I, [0]', I);", np.log(2 * np.pi) / 2),
        ("y ~ gaussian_dlm_obs(I, I, I, I, [0]', I);", np.log(2 * np.pi) / 2),
    ],
)
def test_a_supplied_density_keeps_stans_constants_in_a_branch(load, statement, constant):
    code = f"""transformed data {{ matrix[1, 1] I = [[1]]; }} parameters {{ matrix[1, 1] y; }}
        model {{ if (y[1, 1] > 0) {statement} }}"""
    exact = stats.norm.logpdf(0.7, 0, 3**0.5) + constant
    np.testing.assert_allclose(load(code).log_density(np.array([[0.7], [-1]])), [exact, 0])


@pytest.mark.parametrize("block", ["transformed parameters", "generated quantities"])
def test_an_upper_tail_sums_over_its_arguments(load, block):
    target = load(
        f"""transformed data {{ real fixed = student_t_lccdf({{1, 2}} | 3, 0, [1, 2]); }}
        parameters {{ vector[2] m; }}
        {block} {{ real tail = fixed + student_t_lccdf([1, 2] | 3, m, 2); }}"""
    )
    m = np.array([0.3, -1])
    exact = stats.t.logsf([1, 2], 3, 0, [1, 2]).sum() + stats.t.logsf([1, 2], 3, m, 2).sum()
    np.testing.assert_allclose(target.constrain(m[None], 1, ["tail"]), [[exact]])


def test_a_binomial_regression_checks_its_sizes(load):
    code = """data { int K; matrix[4, 2] x; } parameters { real a; vector[K] b; }
        model { {1, 0, 3, 2} ~ binomial_logit_glm(3, x, a - norm1([1]), b + 1); }"""
    n, eta = np.array([1, 0, 3, 2]), -0.5 + X @ [1.2, 0.7]
    value = load(code, {"K": 2, "x": X}).log_density(np.array([[0.5, 0.2, -0.3]]))
    assert value == pytest.approx(n @ special.log_expit(eta) + (3 - n) @ special.log_expit(-eta))
    with pytest.raises(InputError, match=r"mismatch|must match"):
        load(code, {"K": 1, "x": X}).log_density(np.ones((1, 2)))


@pytest.fixture
def without_vector_atan(monkeypatch):
    table = checked._table() | {"atan": "(real)"}
    monkeypatch.setattr(checked, "_table", lambda: table)
    yield
    build._unchecked_calls.cache_clear()


def test_an_unchecked_overload_is_refused_by_name_where_it_would_run(load, without_vector_atan):
    code = """functions { vector unused(vector v) { return atan(v); } }
        data { int wanted; } parameters { vector[2] v; }
        model { target += atan(v[1]);
                if (wanted) target += atan(v); }
        generated quantities { real kept = atan(v[2]); vector[2] lost = atan(v); }"""
    with pytest.raises(FitError, match=r"valid Stan.*line 4: .*atan\(vector\).*compiled"):
        load(code, {"wanted": 1})
    with pytest.warns(StanslrWarning, match=r"left out: lost\. .*atan\(vector\)"):
        target = load(code, {"wanted": 0})
    np.testing.assert_allclose(target.constrain(np.ones((1, 2)), 1), [[1, 1, np.pi / 4]])


def test_a_function_that_is_newer_than_the_sweep_is_refused(load):
    with pytest.raises(FitError, match=r"valid Stan.*student_t_qf\(real, real, real, real\)"):
        load("parameters { real x; } model { target += student_t_qf(0.3, 3, x, 1); }")


def test_promoted_and_deeply_nested_arguments_count_as_checked(load):
    target = load(
        """data { array[2] int n; } parameters { array[1, 1, 2] real x; }
        model { target += normal_lpdf(n | mean(n), n[2]) + sum(exp(x)[1, 1]) + hypot(n[1], 0); }""",
        {"n": [1, 3]},
    )
    exact = stats.norm.logpdf([1, 3], 2, 3).sum() + 2 + 1
    assert target.log_density(np.zeros((1, 2))) == pytest.approx(exact)


@pytest.mark.parametrize(
    "block",
    ["functions { void f(real x) %s } parameters { real x; }", "parameters { real x; } model %s"],
)
def test_unpacking_a_tuple_is_refused_by_name(load, block):
    with pytest.raises(FitError, match=r"line 2: unsupported unpacking of a tuple, at `\(a, b\) ="):
        load(block % "{ real a, b;\n(a, b) = (x, 2 * x); }")


def test_in_generated_quantities_it_costs_only_what_is_unpacked(load):
    code = """parameters { real x; }
        generated quantities { real a, b, c = x; (a, b) = (x, 2 * x); real d = b; }"""
    with pytest.warns(StanslrWarning, match="left out: a, b, d. .*unpacking of a tuple"):
        assert load(code).column_names() == ("x", "c")
