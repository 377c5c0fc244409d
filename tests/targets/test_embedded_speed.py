"""The fast mode, and the work that a load leaves out."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stanslr.api.progress import Progress
from stanslr.errors import FitError, InputError
from stanslr.targets.embedded import build, runtime, sample_nuts
from stanslr.targets.instance import Instance
from stanslr.targets.locks import sole_use

REGRESSION = """data { int N; matrix[N, 2] X; vector<lower=-9>[N] y; array[2] real unit; }
    parameters { vector[2] b; real s; }
    transformed parameters { real scaled = unit[2] * s; }
    model { y ~ normal(X * b, s); }"""
RNG = np.random.default_rng(0)
DATA = {"N": 300, "X": RNG.normal(size=(300, 2)), "y": RNG.normal(size=300), "unit": [1, 7]}


def test_pooled_terms_give_the_same_density_and_rejections(load):
    target = load(REGRESSION, DATA)
    points = np.array([[0.3, -0.2, 1.4], [0.3, -0.2, -1.4]])
    values, gradients = target.evaluate(points)
    residuals = (DATA["y"] - DATA["X"] @ points[0, :2]) / 1.4
    assert target.density.build.fast
    np.testing.assert_allclose(values, [-residuals @ residuals / 2 - 300 * np.log(1.4), -np.inf])
    np.testing.assert_allclose(gradients[0, :2], residuals @ DATA["X"] / 1.4)
    np.testing.assert_array_equal(target.log_density(points), values)
    assert "Scale parameter is -1.4" in target.last_rejection()


@pytest.mark.parametrize("threads", [1, 3])
def test_any_thread_may_evaluate(load, threads):
    code = """functions { vector slope(real t, vector y, real k) { return -k * y; } }
        parameters { real k; }
        model { target += ode_bdf_tol(slope, [1]', 0, {1.0}, 1e-10, 1e-10, 9999, k)[1, 1]; }"""
    target, rates = load(code, threads=threads), np.linspace(0, 1, 40).reshape(4, 10, 1)

    def slopes_at(points):
        with sole_use(target):
            return target.evaluate(points)[1]

    with ThreadPoolExecutor(4) as pool:
        slopes = list(pool.map(slopes_at, rates))
    np.testing.assert_allclose(slopes, -np.exp(-rates), rtol=1e-7)


def test_any_thread_may_load_and_sample(load):
    code = """transformed data { matrix[2, 2] S = [[2, 1], [1, 2]]; } parameters { vector[2] x; }
        model { target += multi_normal_lpdf([1, 2] | [0, 1], S); x ~ multi_normal([5, 5], S); }"""

    def run():
        return sample_nuts(load(code), seed=1, chains=1, warmup=30, draws=10).draws

    here = run()
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_array_equal(pool.submit(run).result(), here)


def test_another_binary_interface_is_refused_before_it_is_called(load, monkeypatch):
    monkeypatch.setattr(runtime, "STANLI_ABI", 1)
    runtime.library.cache_clear()
    with pytest.raises(FitError, match=r"version 2 of its binary interface.*pip install"):
        load(REGRESSION, DATA)


@pytest.mark.parametrize(
    ("call", "right"),
    [
        ("neg_binomial_2_lcdf(3 | 2.0, 1.0)", np.log(1 - (2 / 3) ** 4)),
        ("ode_bdf(decay, [1]', 0, {1.0})[1, 1]", np.exp(-1)),
    ],
)
def test_transformed_data_may_use_the_tape_of_derivatives_on_any_thread(load, call, right):
    code = f"""functions {{ vector decay(real t, vector y) {{ return -y; }} }}
        transformed data {{ real c = {call}; }}
        parameters {{ real x; }} model {{ x ~ normal(c, 1); }}"""
    with ThreadPoolExecutor(1) as pool:
        slope = pool.submit(lambda: load(code).evaluate_one(np.zeros(1))[1]).result()
    np.testing.assert_allclose(slope, right, rtol=1e-6)


def test_a_very_wide_model_is_not_searched_for_terms_to_pool(load):
    code = "data { int K; } parameters { vector[K] z; } model { z ~ normal(0, 2); }"
    assert [load(code, {"K": K}).density.build.fast for K in (2000, 2001)] == [True, False]


def test_outputs_are_built_without_the_data_that_only_the_model_reads(load, monkeypatch):
    given, recipe = [], build.bridge_recipe
    monkeypatch.setattr(build, "bridge_recipe", lambda *a: given.append(a[2]) or recipe(*a))
    target = load(REGRESSION, DATA)
    np.testing.assert_allclose(target.constrain(np.array([[1.0, 2, 3]]), 1), [[1, 2, 3, 21]])
    assert set(given) == {'{"N":300,"unit":[1.0,7.0]}'}


@pytest.mark.parametrize(
    ("statement", "right", "is_slow"),
    [
        (
            "total = sum(n[:, 2]) + sum(n[1]);",
            lambda n: n[:, 3:].sum(axis=1) + n[:, 0] + n[:, 3],
            False,
        ),
        ("while (normal_rng(0, 1) > 0) total = 0; total = n[1, 1];", lambda n: n[:, 0], True),
    ],
)
def test_the_progress_says_when_outputs_are_interpreted(
    load, monkeypatch, statement, right, is_slow
):
    target = load(f"""parameters {{ real x; }} generated quantities {{ array[3, 2] int n; int total;
        for (i in 1:3) for (j in 1:2) n[i, j] = poisson_rng(5 + x); {statement} }}""")
    bar, lines, constrain = Progress(False, target), [], Instance.constrain
    monkeypatch.setattr(Instance, "constrain", lambda *a: lines.append(bar.line()) or constrain(*a))
    draws = target.constrain(np.zeros((20, 1)), 1, ["n", "total"])
    np.testing.assert_array_equal(draws[:, -1], right(draws[:, :-1]))
    assert ("outputs are interpreted" in lines[-1]) is is_slow
    assert "interpreted" not in bar.line()


def test_data_that_nothing_reads_are_still_checked(load):
    with pytest.raises(InputError, match=r"y\[1\] is -10"):
        load(REGRESSION.replace("y ~", "0 ~"), DATA | {"y": np.full(300, -10)})
