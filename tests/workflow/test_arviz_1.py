"""ArviZ 1, which has another interface and needs Python 3.12, takes a fit."""

import numpy as np
import pytest
from scipy import stats

import stanslr

CODE = """data { vector[6] y; } parameters { real mu; }
    model { y ~ normal(mu, 1); }
    generated quantities { array[6] real y_rep = normal_rng(rep_vector(mu, 6), 1);
      vector[6] log_lik; for (n in 1:6) log_lik[n] = normal_lpdf(y[n] | mu, 1); }"""


@pytest.mark.filterwarnings("ignore")
def test_summaries_cross_validation_and_plots():
    arviz, y = pytest.importorskip("arviz", minversion="1"), np.linspace(-1, 1, 6)
    fit = stanslr.fit(CODE, {"y": y}, seed=1)
    data = fit.to_arviz(posterior_predictive={"y": "y_rep"}, log_likelihood={"y": "log_lik"})
    summary = arviz.summary(data, var_names="mu", kind="stats", round_to="none").loc["mu"]
    assert [summary["mean"], summary["sd"]] == pytest.approx([0, 6**-0.5], abs=0.06)
    left_out = stats.norm(-y / 5, 1.2**0.5)
    assert arviz.loo(data).elpd == pytest.approx(left_out.logpdf(y).sum(), abs=0.3)
    np.testing.assert_allclose(arviz.loo_pit(data)["y"], left_out.cdf(y), atol=0.08)
    assert arviz.plot_ppc_dist(data, num_samples=3).viz["figure"].item().axes[0].lines
