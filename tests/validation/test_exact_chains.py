"""Refinement by chains in q's coordinates, and errors that only derived quantities show."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import stanslr
from stanslr.api import progress

GUMBELS = "parameters { vector[3] x; } model { x ~ gumbel(0, 1); }"
MANY = """
    parameters { vector[100] x; } model { x ~ std_normal(); }
    generated quantities { real first_half = mean(x[1:50]); }
"""


def distance(draws, distribution):
    return stats.kstest(draws, distribution.cdf).statistic


def test_even_weights_that_repeat_an_error_are_not_called_good(gaussian, with_q, monkeypatch):
    """q is the half of the posterior where b is positive, so every weight is the same."""
    fit = with_q(gaussian, [1, 0], [2, 1])
    q = fit._record.approximation

    def draw_half(n, rng):
        points, log_q = type(q).draw(q, n, rng)
        points[:, 1] = np.abs(points[:, 1])
        return points, log_q + np.log(2)

    monkeypatch.setattr(q, "draw", draw_half)
    with pytest.warns(stanslr.StanslrWarning, match="drift from the draws of b"):
        insisted = fit.refine(method="importance")
    assert insisted.stan_variable("b").min() > 0
    assert insisted.verdict == "unreliable"
    refined = fit.refine()
    assert (refined.method, refined.verdict) == ("mcmc", "good")
    assert distance(refined.stan_variable("b"), stats.norm) < 0.09


@pytest.mark.filterwarnings("ignore::stanslr.StanslrWarning")
def test_refinement_mends_an_observed_total(fit_code):
    code = """parameters { vector<lower=0>[150] claim; }
        model { claim ~ exponential(1); 160 ~ normal(sum(claim), 8); }"""
    refined = fit_code(code, refine=True)
    grid = np.linspace(100, 220, 1000)
    mass = stats.gamma.pdf(grid, 150) * stats.norm.pdf(160, grid, 8)
    truth = SimpleNamespace(cdf=lambda x: np.interp(x, grid, mass.cumsum() / mass.sum()))
    assert refined.verdict == "good"
    assert distance(refined.draws().sum(axis=1), truth) < 0.1


def test_validation_fails_on_totals_whose_elements_all_pass(fit_code, with_q):
    fit = with_q(fit_code(MANY), np.full(100, 0.07), 1)
    report = fit.validate(sampler="embedded", iter_warmup=200, iter_sampling=500)
    assert report.conclusive
    assert sum(not error.passed for error in report.errors) <= 1
    shifts = {error.name: error.shift for error in report.derived_errors if not error.passed}
    assert shifts == pytest.approx({"sum(x)": 0.7, "first_half": 0.07 * 50**0.5}, abs=0.17)
    assert not report.passed
    assert "sum(x)" in str(report)


def test_validation_says_when_it_shares_the_backend(gaussian, tmp_path):
    own = gaussian.validate(sampler="embedded")
    assert own.shares_backend
    assert "same backend" in str(own)
    for k, chain in enumerate(np.split(own.nuts_draws, 4)):
        table = np.column_stack([np.zeros((len(chain), 3)), chain])
        header = "lp__,n_leapfrog__,divergent__,a,b"
        np.savetxt(tmp_path / f"{k}.csv", table, delimiter=",", header=header, comments="")
    given = gaussian.validate(tmp_path)
    assert (given.passed, given.shares_backend) == (True, False)
    assert "same backend" not in str(given)


def test_a_map_of_a_python_target_is_refined_with_its_gradient():
    model = SimpleNamespace(
        parameters={"x": {"shape": 2}},
        log_density=lambda v: -(v["x"] + np.exp(-v["x"])).sum(),
        gradient=lambda v: {"x": np.exp(-v["x"]) - 1},
    )
    fit = stanslr.Model(model)._fit(seed=1)
    refined = fit.refine()
    assert (fit.structure.form, refined.method, refined.verdict) == ("map", "mcmc", "good")
    assert max(distance(x, stats.gumbel_r) for x in refined.draws().T) < 0.09


def test_refinement_reports_its_progress(fit_code, monkeypatch):
    fit, seen = fit_code(GUMBELS), []
    monkeypatch.setattr(progress.Progress, "report", lambda _, *told: seen.append(told))
    refined = fit.refine(method="mcmc")
    first = next(left for stage, left in seen if stage == "running chains")
    assert 0.1 < first / (refined.n_gradients - fit.n_gradients) < 3
    assert seen[-1][0] == "sampling"


def test_a_python_parameter_of_size_zero_is_read_and_left_out_of_inits():
    model = SimpleNamespace(
        parameters={"x": {}, "unused": {"shape": 0}}, log_density=lambda v: -(v["x"] ** 2) / 2
    )
    fit = stanslr.fit(model, seed=1, draws=10)
    assert fit.stan_variable("unused").shape == (10, 0)
    assert fit.create_inits(chains=1).keys() == {"x"}


def test_discrete_parameters_are_resampled_and_never_given_to_chains():
    class Coin:
        parameters = {"p": {"support": "unit"}, "coin": {"support": "binary", "parents": "p"}}  # noqa: RUF012

        def log_density(self, values):
            p = values["p"]
            return np.log(p**2 * (1 - p) ** 4 * (p if values["coin"] else 1 - p))

    fit = stanslr.fit(Coin(), seed=1)
    refined = fit.refine()
    assert (refined.method, refined.verdict) == ("importance resampling", "good")
    assert refined.stan_variable("coin").mean() == pytest.approx(3 / 8, abs=0.05)
    with pytest.raises(stanslr.FitError, match="discrete"):
        fit.refine(method="mcmc")
