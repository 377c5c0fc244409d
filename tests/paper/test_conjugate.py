"""Conjugate models in ordinary Stan get their closed form, from the paper's q and the default."""

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.diagnostics.comparison import shift_and_spread

RNG = np.random.default_rng(0)
Y = RNG.normal(3, 2, 7)
X = np.column_stack([np.ones(7), RNG.normal(5000, 100, 7)])
ROWS = RNG.multivariate_normal([0, 0, 0], [[2, 1, 0], [1, 3, -1], [0, -1, 1]], 6)
COUNTS = np.array([0, 0, 5, 1, 0])
SQUARES = np.square(Y - Y.mean()).sum()
SCATTER = np.eye(3) + ROWS.T @ ROWS
LINKED = SCATTER - 36 / 7 * np.outer(ROWS.mean(0), ROWS.mean(0))
SLOPE, RESIDUAL = (part[-1] for part in np.linalg.lstsq(X, Y)[:2])
DATA = {"y": Y, "x": X, "z": ROWS, "k": COUNTS}
HEAD = "data { vector[7] y; matrix[7, 2] x; array[6] vector[3] z; array[5] int k; }"

# Parameters, model, and the exact marginal of some columns.
MODELS = {
    "normal": (
        "real mu;",
        "mu ~ normal(1, 2); y ~ normal(mu, 2);",
        {"mu": stats.norm((1 + Y.sum()) / 8, 2 / np.sqrt(8))},
    ),
    "raw units": (
        "real a; real b;",
        "a ~ normal(3e8, 1e6); b ~ normal(2e-7, 1e-9); target += 1e7;",
        {"a": stats.norm(3e8, 1e6), "b": stats.norm(2e-7, 1e-9)},
    ),
    "gamma-poisson": (
        "vector<lower=0>[5] rate;",
        "rate ~ gamma(0.2, 0.5); k ~ poisson(rate);",
        {"rate[1]": stats.gamma(0.2, scale=1 / 1.5), "rate[3]": stats.gamma(5.2, scale=1 / 1.5)},
    ),
    "beta-binomial": (
        "real<lower=0, upper=1> p;",
        "p ~ beta(0.5, 0.5); k[1] ~ binomial(12, p);",
        {"p": stats.beta(0.5, 12.5)},
    ),
    "sparse dirichlet": (
        "simplex[5] p;",
        "p ~ dirichlet(rep_vector(0.1, 5)); k ~ multinomial(p);",
        {"p[1]": stats.beta(0.1, 6.4), "p[3]": stats.beta(5.1, 1.4), "p[5]": stats.beta(0.1, 6.4)},
    ),
    "inverse-wishart": (
        "cov_matrix[3] S;",
        "S ~ inv_wishart(4, identity_matrix(3)); z ~ multi_normal(zeros_vector(3), S);",
        {"S[2,2]": stats.invgamma(4, scale=SCATTER[1, 1] / 2)},
    ),
    "wishart": (
        "cov_matrix[3] W;",
        "W ~ wishart(4, identity_matrix(3)); z ~ multi_normal_prec(zeros_vector(3), W);",
        {"W[3,3]": stats.gamma(5, scale=2 * np.linalg.inv(SCATTER)[2, 2])},
    ),
    "mean and variance": (
        "real mu; real<lower=0> s2;",
        "s2 ~ inv_gamma(1, 1); mu ~ normal(0, sqrt(s2)); y ~ normal(mu, sqrt(s2));",
        {"s2": stats.invgamma(4.5, scale=1 + SQUARES / 2 + 7 / 16 * Y.mean() ** 2)},
    ),
    "regression with flat priors": (
        "vector[2] b; real<lower=0> sigma;",
        "y ~ normal(x * b, sigma);",
        {"b[2]": stats.t(4, SLOPE, np.sqrt(RESIDUAL / 4 * np.linalg.inv(X.T @ X)[1, 1]))},
    ),
    "mean and covariance": (
        "vector[3] m; cov_matrix[3] S;",
        "S ~ inv_wishart(4, identity_matrix(3)); m ~ multi_normal(zeros_vector(3), S);"
        "z ~ multi_normal(m, S);",
        {"S[1,1]": stats.invgamma(4, scale=LINKED[0, 0] / 2)},
    ),
}
# Flat priors name no parent and no family.
FLAT_REGRESSION = {"sigma": "inv_gamma_squared", "b": {"parents": "sigma"}}


def program(parameters, model):
    return f"{HEAD} parameters {{ {parameters} }} model {{ {model} }}"


@pytest.mark.parametrize("optimizer", ["online", "batch"])
@pytest.mark.parametrize("name", MODELS)
def test_the_closed_form_is_recovered(stan_file, name, optimizer):
    parameters, model, marginals = MODELS[name]
    path = stan_file(program(parameters, model))
    structure = FLAT_REGRESSION if "flat" in name else "prior"
    fit = stanslr.fit(path, DATA, seed=1, draws=3000, optimizer=optimizer, structure=structure)
    assert fit.converged
    assert fit.r_squared > 0.99999
    for column, truth in marginals.items():
        draws = fit.draws()[:, fit.column_names.index(column)]
        assert stats.kstest(draws, truth.cdf).statistic < 0.035


@pytest.mark.parametrize("name", MODELS)
def test_the_default_fit_meets_the_accuracy_rule_on_them(name):
    parameters, model, marginals = MODELS[name]
    fit = stanslr.fit(program(parameters, model), DATA, seed=1, draws=2000)
    assert fit.verdict == "good"
    for column, truth in marginals.items():
        draws = fit.draws()[:, [fit.column_names.index(column)]]
        shift, spread = shift_and_spread(draws, truth.ppf(np.linspace(1e-4, 0.9999, 5000))[:, None])
        assert abs(shift[0]) < 0.25
        assert abs(spread[0]) < 0.2


def test_ten_thousand_gamma_latents_are_one_block(stan_file):
    counts = np.random.default_rng(2).poisson(0.5, 10_000)
    path = stan_file(
        "data { array[10000] int k; } parameters { vector<lower=0>[10000] rate; }"
        "model { rate ~ gamma(0.5, 1); k ~ poisson(rate); }"
    )
    fit = stanslr.fit(path, {"k": counts}, seed=1, draws=100, structure="prior")
    standard = (fit.stan_variable("rate") - (0.5 + counts) / 2) / (np.sqrt(0.5 + counts) / 2)
    assert fit.r_squared > 0.99999
    assert (standard.mean(), standard.std()) == pytest.approx((0, 1), abs=0.01)
