"""The default fit against closed forms and quadrature."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import stanslr

RNG = np.random.default_rng(7)
NOISE = RNG.uniform(0.7, 1.6, 12)
Y = 1 + RNG.normal(0, np.hypot(0.8, NOISE))
HEAD = "data { vector[12] y; vector[12] s; } parameters { real mu; "
PRIORS = "mu ~ normal(0, 5); tau ~ normal(0, 2);"
FORMS = {
    "centred": HEAD + "real<lower=0> tau; vector[12] a; } model { a ~ normal(mu, tau);",
    "non-centred": HEAD + "real<lower=0> tau; vector[12] z; } transformed parameters {"
    "vector[12] a = mu + tau * z; } model { z ~ std_normal();",
    "multiplier": HEAD + "real<lower=0> tau; vector<offset=mu, multiplier=tau>[12] a; }"
    "model { for (j in 1:12) target += normal_lpdf(a[j] | mu, tau);",
    "log scale": HEAD + "real l; vector[12] a; } transformed parameters { real tau = exp(l); }"
    "model { target += l - 12 * l - 0.5 * dot_self((a - mu) / tau);",
}


@pytest.mark.parametrize("optimizer", ["online", "batch"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_hierarchy_matches_quadrature(
    fitted, probit_error, grid_cdf, form, optimizer
):
    code = FORMS[form] + PRIORS + "y ~ normal(a, s); }"
    fit = fitted(code, {"y": Y, "s": NOISE}, optimizer=optimizer)
    mu, tau = np.linspace(-3, 5, 300)[:, None], np.arange(0.005, 6, 0.01)
    log_p = stats.norm.logpdf(Y, mu[..., None], np.hypot(tau[:, None], NOISE)).sum(axis=-1)
    density = np.exp(log_p + stats.norm.logpdf(mu, 0, 5) + stats.norm.logpdf(tau, 0, 2))
    # The loop stops once the error in the neck of the funnel is within the verdict's limit.
    assert probit_error(fit.stan_variable("tau"), grid_cdf(tau, density.sum(axis=0))) < 0.28
    assert probit_error(fit.stan_variable("mu"), grid_cdf(mu[:, 0], density.sum(axis=1))) < 0.15
    shrunk = mu + (Y[0] - mu) * tau**2 / (tau**2 + NOISE[0] ** 2)
    mean = np.average(shrunk, weights=density)
    assert fit.stan_variable("a")[:, 0].mean() == pytest.approx(mean, abs=0.06)
    assert fit.verdict == "good"


@pytest.mark.parametrize("seed", [1, 2])
def test_many_sparse_gamma_latents(fitted, probit_error, grid_cdf, seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(rng.gamma(0.7, 1.5, 200))
    fit = fitted(
        """data { array[200] int y; }
        parameters { real<lower=0> a; real<lower=0> b; vector<lower=0>[200] rate; }
        model { a ~ exponential(1); b ~ exponential(1); rate ~ gamma(a, b); y ~ poisson(rate); }""",
        {"y": y},
        seed=seed,
    )
    a, b = np.linspace(0.1, 4, 200)[:, None], np.linspace(0.1, 4, 200)
    log_p = sum(n * stats.nbinom.logpmf(k, a, b / (1 + b)) for k, n in enumerate(np.bincount(y)))
    density = np.exp(log_p - a - b - log_p.max())
    assert probit_error(fit.stan_variable("a"), grid_cdf(a[:, 0], density.sum(axis=1))) < 0.25

    def rate_cdf(values):
        return [np.average(special.gammainc(a, (b + 1) * v), weights=density) for v in values]

    assert probit_error(fit.stan_variable("rate")[:, y.argmin()], rate_cdf) < 0.2
    assert fit.verdict == "good"


def test_binary_random_effects(fitted, probit_error, grid_cdf):
    rng = np.random.default_rng(3)
    y = rng.binomial(4, special.expit(rng.normal(0, 1.2, 150)))
    fit = fitted(
        """data { array[150] int y; } parameters { real<lower=0> tau; vector[150] z; }
        model { tau ~ normal(0, 2); z ~ std_normal(); y ~ binomial_logit(4, tau * z); }""",
        {"y": y},
    )
    tau, (nodes, weights) = np.linspace(0.01, 3, 300), special.roots_hermitenorm(60)
    chance = special.expit(tau[:, None] * nodes)
    log_p = sum(np.log(stats.binom.pmf(k, 4, chance) @ weights) for k in y) - tau**2 / 8
    assert probit_error(fit.stan_variable("tau"), grid_cdf(tau, np.exp(log_p - log_p.max()))) < 0.2


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("a ~ student_t(5, 3e8, 1e6); b ~ logistic(0, 1); target += 1e7;", stats.t(5, 3e8, 1e6)),
        ("a ~ logistic(2e-7, 1e-9); b ~ normal(3e8, 1e6);", stats.logistic(2e-7, 1e-9)),
        ("a ~ gumbel(0, 1); b ~ normal(a, 0.01);", stats.gumbel_r()),
        ("a ~ normal(1, 3); b ~ normal(a^2, 0.3);", stats.norm(1, 3)),
        ("a ~ normal(0, 3); b ~ normal(0, exp(a / 2));", stats.norm(0, 3)),
        ("a ~ double_exponential(1, 2); b ~ normal(a, 1);", stats.laplace(1, 2)),
        ('if (a < 0) reject("no"); a ~ std_normal(); b ~ normal(a, 1);', stats.halfnorm()),
    ],
    ids=["large units", "small units", "skew", "banana", "funnel", "kink", "reject"],
)
def test_small_awkward_posteriors(fitted, probit_error, model, truth):
    fit = fitted(f"parameters {{ real a; real b; }} model {{ {model} }}")
    assert probit_error(fit.stan_variable("a"), truth.cdf) < 0.2
    assert fit.stan_variable("a").min() > truth.support()[0]
    assert fit.verdict == "good"


def test_a_lasso_prior_on_many_coefficients(fitted, probit_error, grid_cdf):
    y = np.linspace(-3, 3, 30)
    fit = fitted(
        """data { vector[30] y; } parameters { vector[30] b; }
        model { b ~ double_exponential(0, 1); y ~ normal(b, 1); }""",
        {"y": y},
    )
    grid = np.linspace(-9, 9, 2001)
    for j in (0, 10, 15):
        cdf = grid_cdf(grid, np.exp(-np.abs(grid) - (grid - y[j]) ** 2 / 2))
        assert probit_error(fit.stan_variable("b")[:, j], cdf) < 0.2


@pytest.mark.parametrize("form", ["centred", "non-centred"])
def test_density_of_q_agrees_with_its_draws(fitted, form):
    code = FORMS[form] + PRIORS + "y ~ logistic(a, s); }"
    q = fitted(code, {"y": Y, "s": NOISE})._record.approximation
    points, log_q = q.draw(50, np.random.default_rng(0))
    np.testing.assert_allclose(q.log_density(points), log_q, atol=1e-3)


def test_volatility_matches_nuts_in_every_form_and_under_both_optimizers():
    rng, models = np.random.default_rng(2), Path(__file__).parents[2] / "stan_models"
    v = np.zeros(300)
    for t in range(1, 300):
        v[t] = 0.95 * v[t - 1] + 0.25 * rng.standard_normal()
    data = {"T": 300, "y": rng.normal(0, np.exp(v / 2))}

    quartiles = {  # of 4 NUTS chains of 4,000 draws, on the non-centred form
        "mu": [-0.363, -0.225, -0.093],
        "phi01": [0.9483, 0.9636, 0.9751],
        "sigma2": [0.0392, 0.0509, 0.0662],
        "v[151]": [-0.191, 0.070, 0.331],
    }
    truth = np.transpose(list(quartiles.values()))
    for name, optimizer in [
        ("volatility", "online"),
        ("volatility", "batch"),
        ("volatility_zero_mean", "online"),
        ("volatility_noncentered", "online"),
    ]:
        fit = stanslr.fit(models / f"{name}.stan", data=data, seed=1, optimizer=optimizer)
        draws = fit.draws()[:, [fit.column_names.index(column) for column in quartiles]]
        error = (np.quantile(draws, [0.25, 0.5, 0.75], axis=0) - truth) / (truth[2] - truth[0])
        assert np.abs(error).max() < 0.2


@pytest.mark.parametrize(
    "model",
    [
        "z ~ std_normal(); 1 ~ poisson_log(s * cumulative_sum(z));",
        "z ~ double_exponential(0, s); 0.5 ~ normal(z, 1);",
        "z ~ normal(0, s); 0.5 ~ normal(z + sum(z) / 3, 3);",
    ],
    ids=["recurrence", "smoothed", "dense"],
)
def test_a_loaded_q_draws_as_the_original_does(fitted, tmp_path, model):
    fit = fitted(
        f"parameters {{ real<lower=0> s; vector[30] z; }} model {{ s ~ exponential(1); {model} }}"
    )
    fit.save(tmp_path / "fit")
    again = stanslr.load(tmp_path / "fit").sample(50, seed=2)
    np.testing.assert_allclose(again.draws(), fit.sample(50, seed=2).draws(), atol=1e-6)
