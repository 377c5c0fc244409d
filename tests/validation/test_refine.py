"""Refinement, against posteriors known in closed form or by quadrature."""

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.comparison import shift_and_spread

TWO_MODES = """
    parameters { real x; }
    model { target += log_mix(0.8, normal_lpdf(x | -10, 1), normal_lpdf(x | 10, 1)); }
"""
FUNNEL = "parameters { real v; vector[5] x; } model { v ~ normal(0, 4); x ~ normal(0, exp(v)); }"
WINDING = """
    parameters { real a; real b; }
    model { a ~ normal(0, 30); b ~ normal(5 * sin(3 * a), 0.05); }
"""


def distance(draws, distribution):
    """With 1,000 effective draws, noise alone passes 0.06 once in 700 times."""
    return stats.kstest(draws, distribution.cdf).statistic


def test_a_close_q_is_corrected_by_resampling(gaussian, with_q):
    fit = with_q(gaussian, [2, 0], [2.4, 1.2], reasons=[Reason("approximate", ("a",), "off")])
    refined = fit.refine(method="importance")
    a = refined.stan_variable("a")
    assert distance(fit.stan_variable("a"), stats.norm(1, 2)) > 0.15
    assert distance(a, stats.norm(1, 2)) < 0.06
    assert (refined.method, refined.verdict) == ("importance resampling", "good")
    assert f"{len(np.unique(a)):,} of the 1,000 draws are distinct" in refined.method_detail
    assert (fit.method, fit.verdict) == ("variational", "approximate")


def test_a_narrow_q_is_corrected_by_chains(gaussian, with_q):
    fit = with_q(gaussian, [3, 2], [0.3, 0.2])
    refined = fit.refine(draws=1501)
    a, b, total = refined.draws().T
    assert (refined.method, refined.verdict, len(a)) == ("mcmc", "good", 1501)
    assert distance(a, stats.norm(1, 2)) < 0.06
    assert distance(b, stats.norm()) < 0.06
    assert total == pytest.approx(a + b)
    assert refined.inv_metric() == pytest.approx([4, 1], rel=0.2)
    assert refined.n_gradients > fit.n_gradients + 1501
    assert np.array_equal(refined.draws(), fit.refine(draws=1501).draws())


def test_insisting_on_bad_weights_is_not_silent(gaussian, with_q):
    with pytest.warns(stanslr.StanslrWarning, match="draws are distinct"):
        refined = with_q(gaussian, [3, 2], [0.3, 0.2]).refine(method="importance")
    assert refined.verdict == "unreliable"


def test_weights_cannot_clear_an_unreliable_fit(gaussian, with_q):
    fit = with_q(gaussian, [1, 0], [2, 1], reasons=[Reason("unreliable", ("a",), "a far tail")])
    assert fit.refine().method == "mcmc"
    with pytest.warns(stanslr.StanslrWarning, match="a far tail"):
        fit.refine(method="importance")


@pytest.mark.parametrize("method", ["auto", "importance", "mcmc"])
def test_a_missed_mode_stays_in_the_verdict(fit_code, with_q, method):
    missed = Reason("unreliable", ("x",), "another mode", lasting=True)
    with pytest.warns(stanslr.StanslrWarning, match="another mode"):
        refined = with_q(fit_code(TWO_MODES), [10], 1, reasons=[missed]).refine(method=method)
    assert refined.verdict == "unreliable"


@pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
def test_an_improper_posterior_is_never_good(fit_code, with_q):
    fit = fit_code("parameters { real a; real b; } model { a + b ~ std_normal(); }")
    refined = with_q(fit, [0, 0], 1).refine(method="mcmc")
    assert refined.verdict == "unreliable"
    assert "improper" in str(refined.reasons[0])


def test_chains_keep_the_weights_of_a_mixture(fit_code, with_q):
    fit = with_q(fit_code(TWO_MODES), [[-9], [11]], 0.3, weights=(0.8, 0.2))
    with pytest.warns(stanslr.StanslrWarning, match="80%, 20%"):
        x = fit.refine(method="mcmc").stan_variable("x")
    assert (x < 0).mean() == 0.8
    assert (x[:200] < 0).mean() == pytest.approx(0.8, abs=0.1)
    assert distance(x[x < 0], stats.norm(-10, 1)) < 0.07


def test_resampling_corrects_the_weights_of_a_mixture(fit_code, with_q):
    fit = with_q(fit_code(TWO_MODES), [[-10], [10]], 1.1, weights=(0.5, 0.5))
    assert (fit.refine(method="importance").stan_variable("x") < 0).mean() == pytest.approx(
        0.8, abs=0.04
    )


def test_a_funnel_is_followed_into_its_neck(fit_code, with_q):
    refined = with_q(fit_code(FUNNEL), np.zeros(6), 1).refine()
    assert refined.verdict == "good"
    assert distance(refined.stan_variable("v"), stats.norm(0, 4)) < 0.1


@pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
def test_the_budget_ends_a_run_that_cannot_mix(fit_code, with_q):
    fit = with_q(fit_code(WINDING, max_iterations=1), [0, 0], [0.1, 1])
    with pytest.warns(stanslr.StanslrWarning, match="max_evaluations"):
        refined = fit.refine(max_evaluations=30_000)
    assert refined.n_gradients - fit.n_gradients <= 30_000


def test_raw_units_do_not_matter(fit_code, with_q):
    code = "parameters { real a; real b; } model { a ~ normal(3e8, 1e6); b ~ normal(2e-7, 1e-9); }"
    refined = with_q(fit_code(code), [3e8, 2e-7], [1e5, 1e-10]).refine()
    assert refined.verdict == "good"
    assert distance(refined.stan_variable("a"), stats.norm(3e8, 1e6)) < 0.06
    assert distance(refined.stan_variable("b"), stats.norm(2e-7, 1e-9)) < 0.06


def test_keep_fixed_columns_and_saving(fit_code, tmp_path):
    code = """
        parameters { cholesky_factor_corr[2] L; real<lower=0> s; }
        model { L ~ lkj_corr_cholesky(2); s ~ gamma(3, 1); }
    """
    refined = fit_code(code, keep="s").refine(method="mcmc")
    assert (refined.column_names, refined.verdict) == (("s",), "good")
    assert distance(refined.stan_variable("s"), stats.gamma(3)) < 0.06
    refined.save(tmp_path / "fit")
    loaded = stanslr.load(tmp_path / "fit")
    assert (loaded.method, loaded.method_detail) == ("mcmc", refined.method_detail)


def test_a_python_target_is_refined_by_chains(with_q):
    class Logistic:
        parameters = {"x": {}}  # noqa: RUF012

        def log_density(self, values):
            return stats.logistic.logpdf(values["x"])

    refined = with_q(stanslr.Model(Logistic())._fit(seed=1), [3], 0.1).refine()
    assert (refined.method, refined.verdict) == ("mcmc", "good")
    assert distance(refined.stan_variable("x"), stats.logistic()) < 0.06


def test_a_failed_refinement_keeps_the_fit(fit_code, with_q):
    code = "parameters { real x; } model { if (x > 3) reject(x); x ~ std_normal(); }"
    fit = with_q(fit_code(code), [0], 1)
    fit._record.approximation.means = [[40]]
    with pytest.warns(stanslr.StanslrWarning, match="not refined"):
        assert np.array_equal(fit.refine().draws(), fit.draws())
    with pytest.raises(stanslr.FitError, match="rejected every draw"):
        fit.refine(method="mcmc")


@pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
def test_a_horseshoe_regression_is_nuts_grade(fit_code):
    """With an orthogonal design, the scales are independent given tau, so a grid is exact."""
    estimates = np.array([6.0, -4.0, 2.5, 1.0, -0.7, 0.4, 0.2, -0.1, 0.0, 0.6])
    code = """
        data { int K; vector[K] y; }
        parameters { real<lower=0> tau; vector<lower=0>[K] lambda; vector[K] z; }
        transformed parameters { vector[K] beta = tau * lambda .* z; }
        model {
          tau ~ cauchy(0, 0.3); lambda ~ cauchy(0, 1); z ~ std_normal();
          y ~ normal(beta, 1);
        }
    """
    fit = fit_code(code, {"K": len(estimates), "y": estimates}, refine="auto")

    rng, grid = np.random.default_rng(1), np.exp(np.linspace(-10, 8, 361))
    variance = np.outer(grid, grid) ** 2  # by tau and lambda
    joint = stats.norm.pdf(estimates[:, None, None], 0, np.sqrt(1 + variance))
    joint *= grid / (1 + grid**2)
    of_tau = joint.sum(axis=2).prod(axis=0) * grid / (0.3**2 + grid**2)
    tau = rng.choice(len(grid), 20_000, p=of_tau / of_tau.sum())
    exact = [grid[tau]]
    for y, table in zip(estimates, joint, strict=True):
        total = table.cumsum(axis=1)[tau]
        local = (total < rng.random((len(tau), 1)) * total[:, -1:]).sum(axis=1)
        kept = variance[tau, local] / (1 + variance[tau, local])
        exact.append(rng.normal(kept * y, np.sqrt(kept)))

    ours = np.column_stack([fit.stan_variable("tau"), fit.stan_variable("beta")])
    shift, spread = shift_and_spread(ours, np.column_stack(exact))
    assert np.abs(shift).max() < 0.25
    assert np.abs(spread).max() < 0.2
