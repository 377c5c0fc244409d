"""Targets written in Python, against enumeration, quadrature and closed forms."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special, stats

import stanslr
from stanslr.targets.custom import PythonTarget

pytestmark = pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
Y = np.array([8.0, -1.0, 2.3, 0.9, 2.9, 1.6])


def model(parameters, log_density=lambda values: 0.0, **members):
    return SimpleNamespace(parameters=parameters, log_density=log_density, **members)


@pytest.mark.parametrize("with_gradient", [True, False])
def test_the_discrete_example_matches_enumeration(example, with_gradient):
    outliers = example("discrete_model")["Outliers"](Y)
    flags = np.array(list(itertools.product([0, 1], repeat=len(Y))))
    grid = np.linspace(-4, 8, 61)
    joint = special.softmax(
        [[outliers.log_density({"mu": mu, "outlier": z}) for z in flags] for mu in grid]
    )
    mean = joint.sum(1) @ grid
    sd = np.sqrt(joint.sum(1) @ (grid - mean) ** 2)
    target = outliers if with_gradient else model(outliers.parameters, outliers.log_density)
    fit = stanslr.fit(target, seed=1, draws=2000)
    assert "outlier covariance" in str(fit.structure)
    assert fit.stan_variable("outlier").mean(0) == pytest.approx(joint.sum(0) @ flags, abs=0.04)
    assert fit.stan_variable("mu").mean() == pytest.approx(mean, abs=0.1 * sd)
    assert fit.stan_variable("mu").std() == pytest.approx(sd, rel=0.15)


def test_a_chain_of_categoricals_is_exact():
    rng = np.random.default_rng(1)
    first, second = rng.dirichlet([3, 3, 3]), rng.dirichlet([2, 2, 2, 2], 3)
    third = rng.uniform(0.1, 0.9, 4)
    evidence = np.array([0.2, 0.9])
    joint = first[:, None, None] * second[..., None] * np.stack([1 - third, third], 1) * evidence
    parameters = {
        "a": {"support": "categorical", "categories": 3},
        "b": {"support": "categorical", "categories": 4, "parents": "a"},
        "c": {"support": "binary", "parents": "b"},
    }
    chain = model(parameters, lambda v: np.log(joint[v["a"], v["b"], v["c"]]))
    fit = stanslr.fit(chain, seed=1, draws=4000)
    counts = np.histogramdd(fit.draws(), [np.arange(n + 1) - 0.5 for n in joint.shape])[0]
    assert fit.r_squared > 0.9999
    assert counts / 4000 == pytest.approx(joint / joint.sum(), abs=0.02)


@pytest.mark.parametrize("estimator", ["covariance", "analytic"])
def test_coupled_bernoullis_reach_the_mean_field_optimum(estimator):
    field, coupling = np.array([0.5, -1.0, 0.2]), np.array([[0, 1, -1], [1, 0, 0.5], [-1, 0.5, 0]])
    best = optimize.fixed_point(lambda p: special.expit(field + coupling @ p), np.full(3, 0.5))
    ising = model(
        {"s": {"shape": 3, "support": "binary"}},
        lambda v: field @ v["s"] + v["s"] @ coupling @ v["s"] / 2,
    )
    fit = stanslr.fit(ising, seed=1, draws=4000, estimator=estimator)
    assert fit.stan_variable("s").mean(0) == pytest.approx(best, abs=0.03)


def test_the_streaming_example_finds_the_whole_datas_posterior(example):
    stream = example("streaming_data")["StreamedLogistic"](n_batches=20, rows=500)
    x, y = (np.concatenate(part) for part in zip(*stream.minibatches(), strict=True))
    beta = np.zeros(3)
    for _ in range(12):  # with 10,000 rows, Laplace's approximation is the posterior
        p = special.expit(x @ beta)
        covariance = np.linalg.inv((x.T * p * (1 - p)) @ x + np.eye(3) / 25)
        beta = beta + covariance @ ((y - p) @ x - beta / 25)
    fit = stanslr.fit(stream, seed=1, draws=600)
    draws, sd = fit.stan_variable("beta"), np.sqrt(covariance.diagonal())
    assert fit.converged
    assert (draws.mean(0) - beta) / sd == pytest.approx(0, abs=0.25)
    assert draws.std(0) / sd == pytest.approx(1, abs=0.1)


def test_uneven_sorted_batches_each_count_once():
    batches = [np.zeros(3), np.ones(40), np.full(9, 7.0)]
    stream = model(
        {"rate": {"support": "positive", "prior": "gamma"}},
        lambda v: np.log(v["rate"]) - v["rate"],
        minibatches=lambda: batches,
        batch_log_density=lambda v, k: k.sum() * np.log(v["rate"]) - len(k) * v["rate"],
    )
    fit = stanslr.fit(stream, seed=1)
    assert stats.kstest(fit.stan_variable("rate"), stats.gamma(105, scale=1 / 53).cdf).pvalue > 0.01
    assert fit.r_squared > 0.999


def test_a_continuous_model_gets_the_default_fit_and_its_own_shapes():
    means = np.arange(6.0).reshape(2, 3)
    parameters = {"m": {"shape": (2, 3)}, "p": {"support": "unit"}}

    def log_density(v):
        return -np.sum(np.cosh(5 * (v["m"] - means))) + 3 * np.log(v["p"])

    fit = stanslr.fit(model(parameters, log_density), seed=1)
    assert fit.stan_variable("m").mean(0) == pytest.approx(means, abs=0.05)
    assert fit.stan_variable("p").mean() == pytest.approx(0.8, abs=0.02)


def test_a_given_gradient_goes_through_the_transforms():
    parameters = {"s": {"shape": 2, "support": "positive"}, "p": {"support": "unit"}}
    plain = model(parameters, lambda v: -np.sum(v["s"] ** 2) * v["p"])
    full = model(
        parameters,
        plain.log_density,
        gradient=lambda v: {"s": -2 * v["s"] * v["p"], "p": -np.sum(v["s"] ** 2)},
    )
    points = np.random.default_rng(1).normal(size=(4, 3))
    expected = PythonTarget(plain).evaluate(points)[1]
    assert PythonTarget(full).evaluate(points)[1] == pytest.approx(expected, abs=1e-6)


def used_up():
    batches = iter([1, 2])
    return model(
        {"x": {}}, minibatches=lambda: batches, batch_log_density=lambda v, b: -(v["x"] ** 2)
    )


STREAM = model({"x": {}}, minibatches=lambda: [1], batch_log_density=lambda v, b: -(v["x"] ** 2))


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (model({"z": {"support": "binary"}}), {"optimizer": "batch"}, "cannot fit discrete"),
        (STREAM, {"optimizer": "batch"}, "cannot fit a stream"),
        (model({"z": {"support": "binary"}}), {"estimator": "gradient"}, "it is discrete"),
        (model({"z": {"support": "binary"}}), {"inits": {"z": 2}}, "initial value of 'z'"),
        (model({"x": {"support": "positiv"}}), {}, "support of 'x'"),
        (model({"x": {"size": 3}}), {}, "any of: shape"),
        (model({"x": {"support": "categorical"}}), {}, "categories of 2 or more"),
        (model({"x": {"parents": ["y"]}}), {}, "parent 'y'"),
        (model({"x": {"shape": 2}}, lambda v: -(v["x"] ** 2)), {}, "Sum its terms"),
        (model({"x": {"shape": 2}}, gradient=lambda v: {"x": 0.0}), {}, r"shape \(2,\)"),
        (model({"x": {}}, minibatches=list), {}, "needs both"),
        (used_up(), {}, "fresh pass"),
    ],
)
def test_faults_are_named(target, options, message):
    with pytest.raises(stanslr.InputError, match=message):
        stanslr.fit(target, seed=1, **options)


def test_the_manuals_coin_has_the_exact_probability_of_bias():
    page = (Path(__file__).parents[2] / "docs" / "custom-targets.md").read_text(encoding="utf-8")
    names = {}
    # A fair coin leaves p uniform, and no beta has that long lower tail.
    with pytest.warns(stanslr.StanslrWarning, match="(?s)approximate.*95% interval.*too uneven"):
        exec(page.split("```python")[1].split("```")[0], names)
    odds = special.beta(10, 4) / 0.5**12
    assert names["fit"].stan_variable("biased").mean() == pytest.approx(odds / (1 + odds), abs=0.07)
