"""Posteriors on which a wrong q looks right from its own draws. Each must come out right."""

import numpy as np
import pytest
from scipy import special, stats

SEEDS = pytest.mark.parametrize("seed", [1, 2, 3])


def doubts(fit):
    return {reason.check for reason in fit.reasons}


@SEEDS
def test_an_observed_total_of_many_skewed_latents(fitted, probit_error, grid_cdf, seed):
    fit = fitted(
        """parameters { vector<lower=0>[250] claim; }
        model { claim ~ gamma(1.5, 2); 195 ~ normal(sum(claim), 7); }""",
        seed=seed,
    )
    grid = np.linspace(140, 250, 1000)
    cdf = grid_cdf(grid, stats.gamma.pdf(grid, 375, scale=0.5) * stats.norm.pdf(195, grid, 7))
    error = probit_error(fit.stan_variable("claim").sum(axis=1), cdf)
    assert fit.verdict == "good"
    assert error < 0.5


@SEEDS
def test_a_time_of_day_that_wraps_at_midnight(fitted, seed):
    fit = fitted(
        """parameters { real<lower=0, upper=24> hour; real<lower=0> strength; }
        model { strength ~ gamma(20, 1); 0.05 ~ von_mises(2 * pi() * hour / 24, strength); }""",
        seed=seed,
    )
    strength = stats.gamma(20).ppf(np.linspace(0.005, 0.995, 100))
    truth = stats.vonmises.cdf(-0.05, strength).mean()
    before_midnight = np.mean(fit.stan_variable("hour") > 12)
    assert doubts(fit) <= {"modes"}
    assert before_midnight == pytest.approx(truth, abs=0.08)


@SEEDS
def test_a_second_mode_beside_the_first(fitted, seed):
    fit = fitted(
        """parameters { real a; real b; }
        model {
          target += log(0.8 * exp(-square(a) / 2) + 0.4 * exp(-2 * square(a - 4.5)));
          b ~ normal(0.3 * a, 1);
        }""",
        seed=seed,
    )
    truth = 0.8 * stats.norm.sf(3) + 0.2 * stats.norm.sf(3, 4.5, 0.5)
    beyond = np.mean(fit.stan_variable("a") > 3)
    assert doubts(fit) <= {"modes"}
    assert beyond == pytest.approx(truth, abs=0.06)


@pytest.mark.parametrize("seen", [12, 60])
def test_a_heavy_tailed_prior_far_from_heavy_tailed_data(fitted, seen):
    code = """data { real y; } parameters { real mu; }
        model { mu ~ student_t(3, 0, 1); y ~ student_t(3, mu, 0.8); }"""
    fits = [fitted(code, {"y": seen}, seed=seed) for seed in range(1, 5)]
    grid = np.linspace(-50, 110, 8000)
    mass = special.softmax(stats.t.logpdf(grid, 3) + stats.t.logpdf(seen, 3, grid, 0.8))
    near_data = np.mean([fit.stan_variable("mu") > seen / 2 for fit in fits])
    assert all(doubts(fit) <= {"modes"} for fit in fits)
    # One fit's share has a standard error of 0.03.
    assert near_data == pytest.approx(mass[grid > seen / 2].sum(), abs=0.05)


def test_the_elbo_of_a_truncated_q_bounds_the_evidence(fitted):
    code = 'parameters { real x; } model { if (x < 0) reject("no"); target += -x^2 / 2; }'
    # The accepted share is estimated, which gives one fit's bound a standard error of 0.04.
    elbo = np.mean([fitted(code, seed=seed).elbo for seed in range(1, 11)])
    assert -0.1 < elbo - np.log(np.pi / 2) / 2 < 0.04
