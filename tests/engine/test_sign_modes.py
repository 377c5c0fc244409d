"""The search for a mirror image of one factor, on posteriors whose symmetry is known."""

import numpy as np
import pytest

ONE_FACTOR = """
data { matrix[30, 4] y; real expected; }
parameters { vector[30] score; row_vector[4] loading; real<lower=0> sigma; }
model {
  score ~ std_normal(); loading ~ normal(expected, 1); sigma ~ exponential(1);
  to_vector(y) ~ normal(to_vector(score * loading), sigma);
}"""


@pytest.mark.parametrize(("expected", "has_mirror"), [(0, True), (4, False)])
def test_a_factor_is_reported_unless_a_prior_fixes_its_sign(fitted, expected, has_mirror):
    rng = np.random.default_rng(1)
    y = np.outer(rng.normal(size=30), [2, 3, 2.5, 3.5]) + rng.normal(0, 0.7, (30, 4))
    inits = {"loading": np.full(4, 2.5), "score": y.mean(axis=1) / 2.5}
    fit = fitted(ONE_FACTOR, {"y": y, "expected": expected}, inits=inits)
    assert any(reason.check == "modes" for reason in fit.reasons) == has_mirror


@pytest.mark.parametrize("seed", range(4))
def test_a_factor_near_zero_has_no_mirror(fitted, seed):
    code = """parameters { vector[10] change; real slope; }
        model { change ~ std_normal(); slope ~ std_normal(); 0 ~ normal(slope * change, 50); }"""
    assert fitted(code, seed=seed).reasons == ()
