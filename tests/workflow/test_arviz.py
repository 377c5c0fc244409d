"""What `to_arviz` carries besides the draws."""

import numpy as np
import pytest
from scipy import stats

import stanslr

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def test_the_data_and_both_densities_are_carried(fit, normal, tmp_path):
    fit.save(tmp_path / "fit")
    data = stanslr.load(tmp_path / "fit").to_arviz()
    np.testing.assert_array_equal(data["observed_data"]["y"], normal.y)
    assert list(data["constant_data"].data_vars) == ["N"]
    lp, log_q = (data["sample_stats"][name] for name in ("lp", "log_q"))
    assert lp.dims == log_q.dims == ("chain", "draw")
    mu, w = fit.stan_variable("mu"), fit.stan_variable("w")
    truth = stats.norm(normal.mean, normal.sd).logpdf(mu) + np.log(w) @ [20, 30, 50]
    assert np.ptp(lp.values.ravel() - truth) < 1e-6
    assert 0 < np.std(log_q.values.ravel() - truth) < 0.3 * np.std(truth)
    assert list(fit.to_arviz(observed_data="N")["observed_data"].data_vars) == ["N"]
    with pytest.raises(stanslr.InputError, match="no variable 'z'"):
        fit.to_arviz(observed_data="z")


def test_predictive_checks_run_on_variables_named_after_their_data():
    import arviz

    if int(arviz.__version__[0]):
        pytest.skip("ArviZ 1 has its own test")
    code = """data { vector[6] y; } parameters { real draw; }
    model { y ~ normal(draw, 1); }
    generated quantities { array[6] real y_rep = normal_rng(rep_vector(draw, 6), 1);
      vector[6] log_lik; for (n in 1:6) log_lik[n] = normal_lpdf(y[n] | draw, 1); }"""
    fit = stanslr.fit(code, {"y": np.linspace(-1, 1, 6)}, seed=1)
    data = fit.to_arviz(posterior_predictive={"y": "y_rep"}, log_likelihood={"y": "log_lik"})
    np.testing.assert_array_equal(
        data["posterior"]["draw_"].values.ravel(), fit.stan_variable("draw")
    )
    assert np.all(np.diff(arviz.loo_pit(data, y="y")) > 0)
    assert arviz.plot_ppc(data, num_pp_samples=3).lines
