"""Fits that a naive search loses: walls, plateaus, wide correlation matrices and odd leaves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from stanslr.approximation.mapped import Mapped
from stanslr.sampling.sample import draw_sample


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_vague_prior_on_a_precision_gives_no_wild_draw(fitted, probit_error, grid_cdf, seed):
    y = np.random.default_rng(0).normal(0, 0.56, 20)
    fit = fitted(
        """data { vector[20] y; } parameters { real<lower=0> tau; vector[20] b; }
        model { tau ~ gamma(0.001, 0.001); b ~ normal(0, inv_sqrt(tau)); y ~ normal(b, 0.4); }""",
        {"y": y},
        seed=seed,
    )
    grid = np.linspace(-3, 12, 1500)
    log_p = stats.norm.logpdf(y, 0, np.sqrt(0.16 + np.exp(-grid))[:, None]).sum(axis=1)
    cdf = grid_cdf(grid, np.exp(log_p + 0.001 * (grid - np.exp(grid))))
    log_tau = np.log(fit.stan_variable("tau"))
    assert probit_error(log_tau, cdf) < 0.2
    assert log_tau.max() < 10.5  # the prior has fallen by e⁻³⁶ there


@pytest.mark.parametrize("n", [1, 2000])
def test_draws_where_the_posterior_has_no_mass_are_replaced(fitted, n):
    record = fitted("parameters { real a; } model { a ~ logistic(0, 1); }")._record
    transport = record.approximation.transport
    log_slopes = transport.shape.log_slopes.copy()
    log_slopes[:, -2:] += 6  # throws the upper tail far out
    wild = Mapped(replace(transport, shape=replace(transport.shape, log_slopes=log_slopes)))
    assert wild.draw(2000, np.random.default_rng(0))[0].max() > 200
    sample = draw_sample(record.target, wild, n, np.random.default_rng(0))
    assert sample.values.shape == (n, 1)
    assert sample.values.max() < 60
    assert (sample.stray_share > 0, sample.rejected_share) == (n > 1, 0)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_curve_in_raw_units_is_not_taken_for_noise(fitted, seed):
    rng, day = np.random.default_rng(4), np.linspace(100, 1500, 8)
    effects = rng.normal([5, 2, -5.5], 0.1, (6, 3))
    height, lag, rate = np.exp(effects).T[..., None]
    y = rng.normal(height / (1 + lag * np.exp(-rate * day)), 4)
    fit = fitted(
        """data { vector[8] day; array[6] vector[8] y; }
        parameters {
          real<lower=0> noise; real<lower=0> spread; vector[3] mu; array[6] vector[3] e;
        }
        model {
          noise ~ lognormal(0, 3); spread ~ lognormal(-2, 1); mu ~ normal(0, 30);
          for (k in 1:6) {
            e[k] ~ normal(mu, spread);
            y[k] ~ normal(exp(e[k, 1]) ./ (1 + exp(e[k, 2] - exp(e[k, 3]) * day)), noise);
          }
        }""",
        {"day": day, "y": y},
        seed=seed,
    )
    np.testing.assert_allclose(fit.stan_variable("mu").mean(axis=0), [5, 2, -5.5], atol=0.3)
    assert fit.stan_variable("noise").mean() == pytest.approx(4, abs=1.5)


def test_a_large_correlation_matrix(fitted, probit_error):
    """With no data the posterior is the prior, whose correlations are Beta."""
    fit = fitted(
        """parameters { corr_matrix[6] R; array[2] vector[6] b; }
        model { R ~ lkj_corr(4); b ~ multi_normal(rep_vector(0, 6), R); }"""
    )
    correlation = fit.stan_variable("R")[:, 4, 5]
    assert probit_error(correlation, stats.beta(6, 6, -1, 2).cdf) < 0.2
    assert probit_error(fit.stan_variable("b")[:, 0, 5], stats.norm.cdf) < 0.2
    assert fit.verdict == "good"


def test_effects_under_zero_inflation(fitted, probit_error, grid_cdf):
    rng = np.random.default_rng(5)
    y = rng.binomial(6, special.expit(rng.normal(0, 1.2, 200))) * (rng.random(200) < 0.4)
    fit = fitted(
        """data { array[200] int y; }
        parameters { real<lower=0, upper=1> w; real<lower=0> s; vector[200] z; }
        model {
          s ~ normal(0, 2); z ~ std_normal();
          for (i in 1:200) {
            real seen = binomial_logit_lpmf(y[i] | 6, s * z[i]);
            target += y[i] > 0 ? log(w) + seen : log_mix(w, seen, 0);
          }
        }""",
        {"y": y},
    )
    s, w = np.linspace(0.01, 4, 300), np.linspace(0.1, 0.9, 200)[:, None]
    nodes, weights = special.roots_hermitenorm(100)
    chance = special.expit(s[:, None] * nodes)
    log_p = -(s**2) / 8
    for k, count in enumerate(np.bincount(y)):
        seen = stats.binom.pmf(k, 6, chance) @ weights / weights.sum()
        log_p = log_p + count * np.log(w * seen + (1 - w) * (k == 0))
    density = np.exp(log_p - log_p.max())
    assert probit_error(fit.stan_variable("s"), grid_cdf(s, density.sum(axis=0))) < 0.25
    assert probit_error(fit.stan_variable("w"), grid_cdf(w[:, 0], density.sum(axis=1))) < 0.25
