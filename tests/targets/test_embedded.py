import os

import numpy as np
import pytest
from scipy import stats

from stanslr.errors import FitError, StanslrWarning
from stanslr.targets.embedded import sample_nuts


@pytest.mark.parametrize("length", [3, 6])
@pytest.mark.parametrize("variate", ["a[k]", "e[k]"])
def test_a_loop_over_a_density_with_a_vector_argument_is_not_fused(load, variate, length):
    target = load(
        f"""parameters {{ vector[{length}] mu; vector[6] a; array[6] vector[{length}] e; }}
        model {{ for (k in 1:6) {variate} ~ normal(mu, 1); }}"""
    )
    point = np.random.default_rng(0).normal(size=target.dim)
    mu, a, e = np.split(point, [length, length + 6])
    residuals = (a[:, None] if variate == "a[k]" else e.reshape(6, length)) - mu
    assert target.log_density(point[None])[0] == pytest.approx(-np.square(residuals).sum() / 2)
    assert not [name for name in os.environ if name.startswith("STANLI_NO")]


def test_nuts_runs_such_a_loop_as_written(load):
    code = """parameters { vector[6] mu; vector[6] a; }
              model { mu ~ normal(0, 0.01); for (k in 1:6) a[k] ~ normal(mu, 1); }"""
    a = sample_nuts(load(code), seed=1, chains=1, warmup=200, draws=500).draws[0, :, 6:]
    assert stats.kstest(a.ravel(), stats.norm(0, 6**-0.5).cdf).statistic < 0.05


@pytest.mark.parametrize(
    "statement",
    [
        "target += hypergeometric_2F1(1, 1, 2, inv_logit(x));",
        "target += svd_U([[x, 1], [1, 2]]);",
    ],
)
def test_valid_stan_that_it_cannot_run_names_the_compiled_backend(load, statement):
    with pytest.raises(FitError, match=r'valid Stan.*backend="compiled"'):
        load(f"parameters {{ real x; }} model {{ {statement} }}")


def test_nuts_samples_the_targets_own_transformed_data(load):
    code = """transformed data { real c = normal_rng(0, 100); } parameters { real x; }
              model { x ~ normal(c, 2); } generated quantities { real centre = c; }"""
    target = load(code, seed=5)
    run = sample_nuts(target, seed=6, warmup=200, draws=500)
    x, centre = run.draws.reshape(-1, 2).T
    assert (run.column_names, run.draws.shape) == (("x", "centre"), (4, 500, 2))
    assert (x - centre).mean() == pytest.approx(0, abs=0.3)
    assert x.std() == pytest.approx(2, rel=0.1)
    np.testing.assert_allclose(run.log_density.ravel(), target.log_density(x[:, np.newaxis]))
    assert run.n_gradients > 4 * 700


def test_nuts_keeps_draws_whose_generated_quantities_fail(load):
    code = """parameters { real x; } model { x ~ std_normal(); }
              generated quantities { real r = normal_rng(0, x + 1); }"""
    with pytest.warns(StanslrWarning, match="generated quantities"):
        x, r = sample_nuts(load(code), seed=1, chains=1, warmup=100, draws=200).draws[0].T
    assert np.isfinite(x).all()
    np.testing.assert_array_equal(np.isnan(r), x <= -1)


def test_nuts_starts_where_it_is_told_with_the_given_metric(load):
    target = load("parameters { vector[2] x; } model { x ~ std_normal(); }")
    inits, metric = np.array([[1.0, 2.0], [3.0, 4.0]]), np.array([[2.0, 1.0], [1.0, 2.0]])
    fixed = {"adapt": False, "warmup": 0, "step_size": 1e-9, "max_depth": 1}
    run = sample_nuts(
        target, seed=1, chains=2, draws=6, thin=2, inits=inits, inv_metric=metric, **fixed
    )
    assert run.draws.shape == (2, 3, 2)
    np.testing.assert_allclose(run.draws[:, 0], inits, atol=1e-6)
    np.testing.assert_array_equal(run.inv_metric[1], metric)


def test_nuts_that_cannot_start_is_a_fit_error(load):
    with pytest.raises(FitError, match="NUTS failed"):
        sample_nuts(load('parameters { real x; } model { reject("no"); }'), seed=1, chains=1)
