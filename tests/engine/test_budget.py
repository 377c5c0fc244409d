"""A default fit's cost is bounded, and a fit that stops early says why."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import stanslr

FUNNELS = """
    parameters { real<lower=0> tau; vector<lower=0>[12] local; vector[12] z; }
    model {
      tau ~ std_normal(); local ~ cauchy(0, 1); z ~ std_normal();
      linspaced_vector(12, -4, 4) ~ normal(tau * local .* z + mean(z), 1);
    }
"""
HOPELESS = {
    "winding": """parameters { real a; real b; }
        model { a ~ normal(0, 30); b ~ normal(5 * sin(3 * a), 0.05); }""",
    "improper product": "parameters { vector[8] a; vector[8] b; } model { 2 ~ normal(a .* b, 1); }",
    "improper funnel": """parameters { real v; vector[10] x; } model { x ~ normal(0, exp(v)); }""",
}


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_posterior_stays_within_the_budget(fitted, name):
    fit = fitted(HOPELESS[name], refine=None)
    assert fit.verdict != "good"
    assert fit.n_gradients <= 50_000


@pytest.mark.parametrize("name", ["improper product", "improper funnel"])
def test_an_improper_posterior_is_named_and_not_sampled_at_length(fitted, name):
    fit = fitted(HOPELESS[name])
    assert fit.verdict == "unreliable"
    assert "improper" in fit.reasons[0].message
    assert fit.n_gradients <= 100_000  # a third of the budget


@pytest.mark.parametrize("refine", [None, "auto"])
def test_chains_that_run_out_of_evaluations_say_so(fitted, refine):
    fit = fitted(HOPELESS["winding"], refine=refine, max_evaluations=20_000)
    assert (fit.optimizer, fit.converged) == ("chains", False)
    assert 12_000 < fit.n_gradients <= 20_000
    assert any("max_evaluations" in reason.message for reason in fit.reasons)


def test_a_gradient_by_differences_counts_once():
    """Counted by its calls, it would use up the budget on all but the smallest models."""
    calls = []

    def log_density(values):
        calls.append(None)
        return -np.logaddexp(values["x"], -values["x"]).sum()

    model = SimpleNamespace(parameters={"x": {"shape": 4}}, log_density=log_density)
    fit = stanslr.Model(model)._fit(seed=1)
    assert fit.converged
    assert 2 * fit.n_gradients < len(calls) <= 9 * fit.n_gradients
    assert fit.draws().std() == pytest.approx(np.pi / 2, abs=0.2)


def test_a_program_that_rejects_most_draws_is_fitted_or_told_why(fitted):
    code = """parameters { vector[8] a; }
        model { if (min(a) < 0) reject("below zero"); a ~ normal(0.5, 1); }"""
    try:
        fit = fitted(code, inits={"a": np.ones(8)})
    except stanslr.FitError as error:
        assert "below zero" in str(error)
    else:
        assert fit.n_gradients <= 50_000


@pytest.mark.parametrize("seed", [1, 2])
def test_chains_get_going_from_a_mode_on_a_wall(fitted, seed):
    code = 'parameters { real a; } model { if (a < 0) reject("no"); target += -a; }'
    assert fitted(code, seed=seed, max_iterations=6).draws().std() > 0.1  # the truth is 1


def test_max_iterations_stops_a_fit_that_needs_chains(fitted):
    fit = fitted(FUNNELS, max_iterations=2)
    assert (fit.converged, len(fit.trace)) == (False, 2)
    assert {reason.check for reason in fit.reasons} == {"misfit", "limit"}
    assert any("max_iterations" in reason.message for reason in fit.reasons)


@pytest.mark.parametrize("optimizer", ["online", "batch"])
def test_max_iterations_stops_the_refits_to_qs_own_draws(fitted, optimizer):
    code = """parameters { real<lower=0> s; vector[10] x; }
        model { s ~ std_normal(); x ~ normal(0, s); 2 ~ poisson_log(x); }"""
    fit = fitted(code, optimizer=optimizer, max_iterations=1)
    assert (fit.optimizer, fit.converged, len(fit.trace)) == (optimizer, False, 1)
    assert any("max_iterations" in reason.message for reason in fit.reasons)


def test_many_walls_that_the_program_does_not_declare_still_give_draws(fitted, probit_error):
    code = 'parameters { vector[8] a; } model { if (min(a) < 0) reject("no"); a ~ normal(0.5, 1); }'
    fit = fitted(code, inits={"a": np.ones(8)})
    assert fit.verdict != "good"
    assert probit_error(fit.stan_variable("a")[:, 0], stats.truncnorm(-0.5, 9, 0.5).cdf) < 0.5
