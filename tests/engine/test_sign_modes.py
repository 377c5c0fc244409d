"""Changes of sign that leave a density as it was, on posteriors whose symmetry is known."""

import numpy as np
import pytest
from scipy import stats

import stanslr

ONE_FACTOR = """
data { matrix[30, 4] y; real expected; }
parameters { vector[30] score; row_vector[4] loading; real<lower=0> sigma; }
model {
  score ~ std_normal(); loading ~ normal(expected, 1); sigma ~ exponential(1);
  to_vector(y) ~ normal(to_vector(score * loading), sigma);
}"""
# Each x changes sign alone, and `near` with the first, though it lies about zero.
SQUARES = """parameters { vector[3] x; real near; }
    model { [4, 9, 16] ~ normal(square(x), 0.3); near ~ normal(0.2 * x[1], 1); x[3] ~ PRIOR; }"""


@pytest.mark.parametrize(("expected", "positive"), [(0, 0.5), (4, 1.0)])
def test_a_factor_takes_both_signs_unless_a_prior_fixes_one(fitted, expected, positive):
    rng = np.random.default_rng(1)
    y = np.outer(rng.normal(size=30), [2, 3, 2.5, 3.5]) + rng.normal(0, 0.7, (30, 4))
    inits = {"loading": np.full(4, 2.5), "score": y.mean(axis=1) / 2.5}
    fit = fitted(ONE_FACTOR, {"y": y, "expected": expected}, inits=inits)
    loading, score = fit.stan_variable("loading"), fit.stan_variable("score")
    assert np.mean(loading > 0) == pytest.approx(positive, abs=0.02)
    assert np.corrcoef((score * loading[:, :1]).mean(axis=0), y[:, 0])[0, 1] > 0.9
    assert fit.verdict == "good"


def assert_evenly_mirrored(fit):
    x, near = fit.stan_variable("x"), fit.stan_variable("near")
    shares = np.bincount((x > 0) @ [1, 2, 4]) / len(x)
    np.testing.assert_allclose(shares, np.full(8, 1 / 8), atol=0.01)
    assert stats.kstest(near - 0.2 * x[:, 0], "norm").statistic < 0.07
    assert np.mean(near * np.sign(x[:, 0])) == pytest.approx(0.4, abs=0.12)
    assert fit.verdict == "good"


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_mirror_modes_are_one_mode_whose_draws_take_every_sign(fitted, seed):
    assert_evenly_mirrored(fitted(SQUARES.replace("PRIOR", "normal(0, 5)"), seed=seed))


def test_a_mirrored_fit_is_saved_drawn_from_and_refined(fitted, tmp_path):
    fit = fitted(SQUARES.replace("PRIOR", "normal(0, 5)"))
    fit.save(tmp_path / "fit")
    loaded = stanslr.load(tmp_path / "fit")
    assert_evenly_mirrored(loaded.sample(1000, seed=1))
    assert_evenly_mirrored(loaded.refine(method="mcmc"))
    x = np.linspace(-6, 6, 24001)
    heights = np.exp(-(((np.array([[4], [9], [16]]) - x**2) / 0.3) ** 2) / 2)
    heights[2] *= np.exp(-(x**2) / 50)
    evidence = np.log(np.trapezoid(heights, x)).sum() + np.log(2 * np.pi) / 2
    sample = fit._record.sample
    assert np.mean(fit._record.log_p - sample.log_q) == pytest.approx(evidence, abs=0.1)


def test_a_sign_that_a_prior_favours_is_no_mirror(fitted):
    fit = fitted(SQUARES.replace("PRIOR", "normal(2, 5)"))
    shares = np.mean(fit.stan_variable("x") > 0, axis=0)
    np.testing.assert_allclose(shares, [0.5, 0.5, 1 / (1 + np.exp(-16 / 25))], atol=0.03)
    assert [reason.check for reason in fit.reasons] == ["modes"]


@pytest.mark.parametrize("seed", range(4))
def test_a_factor_near_zero_has_no_mirror(fitted, seed):
    code = """parameters { vector[10] change; real slope; }
        model { change ~ std_normal(); slope ~ std_normal(); 0 ~ normal(slope * change, 50); }"""
    assert fitted(code, seed=seed).reasons == ()
