"""An overload is told from the others by its types, and runs only if it has been checked."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from stanslr.errors import FitError, StanslrWarning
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
