import numpy as np
import pytest
from scipy import stats

from stanslr.diagnostics.weights import r_squared, smooth_log_weights

X = np.linspace(-2, 2, 20)


def named(fit):
    return {
        name.split("[")[0]
        for reason in fit._record.assessment.reasons
        for name in reason.parameters
    }


@pytest.mark.parametrize(
    ("code", "data"),
    [
        ("parameters { real a; real b; } model { b ~ std_normal(); }", None),
        ("parameters { real a; real b; } model { a + b ~ std_normal(); }", None),
        ("parameters { real a; vector[20] b; } model { a + b ~ logistic(0, 1); }", None),
        (
            "data { vector[20] x; array[20] int y; } parameters { real a; }"
            "model { y ~ bernoulli_logit(a * x); }",
            {"x": X, "y": X > 0},
        ),
    ],
    ids=["flat", "ridge", "ridge among latents", "separation"],
)
def test_an_improper_posterior_is_unreliable(fitted, code, data):
    fit = fitted(code, data)
    assert fit.verdict == "unreliable"
    assert "a" in named(fit)
    assert "improper" in str(fit.reasons[0])


@pytest.mark.parametrize(("size", "other"), [(1, 20), (3, 9), (30, -3)])
def test_a_second_mode_is_found_weighted_and_reported(fitted, size, other):
    fit = fitted(
        f"parameters {{ vector[{size}] a; }} model {{"
        f"target += log_mix(0.7, normal_lpdf(a | 2, 1), normal_lpdf(a | {other}, 1)); }}"
    )
    centre = fit.stan_variable("a").mean(axis=1)
    assert np.mean(np.abs(centre - 2) < np.abs(centre - other)) == pytest.approx(0.7, abs=0.02)
    assert fit.verdict != "good"
    assert "several modes" in str(fit.reasons[0])


def test_heavy_tails_are_fitted(fitted, probit_error):
    """At 700 effective draws a 5% quantile errs by 0.08, and by 0.015 over 30 columns."""
    fit = fitted("parameters { vector[30] a; } model { a ~ cauchy(0, 1); }", draws=4000)
    a = fit.stan_variable("a")
    assert fit.verdict == "good"
    assert probit_error(a.ravel(), stats.cauchy.cdf) < 0.05
    assert max(probit_error(column, stats.cauchy.cdf) for column in a.T) < 0.25


@pytest.mark.parametrize("seed", [1, 2])
def test_a_long_curved_ridge_is_followed(fitted, probit_error, seed):
    code = "parameters { real a; real b; } model { a ~ normal(1, 3); b ~ normal(a^2, .3); }"
    fit = fitted(code, seed=seed)
    assert fit.verdict == "good"
    assert probit_error(fit.stan_variable("a"), stats.norm(1, 3).cdf) < 0.3


def test_mean_field_on_correlated_parameters_is_not_good(fitted):
    code = "parameters { real a; real b; } model { a ~ std_normal(); b ~ normal(a, 0.5); }"
    assert fitted(code, structure="mean-field").verdict != "good"
    assert fitted(code).verdict == "good"


def test_many_independent_logistic_parameters_are_good(fitted, probit_error):
    fit = fitted("parameters { vector[40] a; } model { a ~ logistic(3, 0.5); }")
    assert (fit.verdict, fit.converged) == ("good", True)
    assert max(probit_error(a, stats.logistic(3, 0.5).cdf) for a in fit.stan_variable("a").T) < 0.2


@pytest.mark.parametrize("k", [0.3, 0.6, 1.0])
def test_pareto_k_of_known_tails(k):
    log_ratios = np.log(stats.genpareto(k).rvs(40_000, random_state=1))
    log_weights, estimate = smooth_log_weights(log_ratios)
    assert estimate == pytest.approx(k, abs=0.12)
    assert np.exp(log_weights).sum() == pytest.approx(1)


def test_r_squared_of_a_gaussian_with_the_wrong_width():
    x = np.random.default_rng(0).normal(size=100)
    assert r_squared(-(x**2) / 2, -(x**2) / 4) == pytest.approx(0.75)
    assert smooth_log_weights(np.zeros(100))[1] == 0


@pytest.mark.parametrize("seed", range(4))
def test_equal_peaks_of_a_periodic_posterior_are_all_found(fitted, seed):
    code = "parameters { real a; } model { a ~ normal(3, 0.5); target += 40 * cos(pi() * a); }"
    fit = fitted(code, seed=seed)
    assert np.mean(fit.stan_variable("a") > 3) == pytest.approx(0.5, abs=0.03)
    assert [reason.check for reason in fit.reasons] == ["modes"]
