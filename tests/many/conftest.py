"""A conjugate program, so that each fit can be told from the others and checked."""

import numpy as np
import pytest

CODE = """
    data { int<lower=0> N; vector[N] y; }
    parameters { real mu; }
    model { mu ~ normal(0, 100); y ~ normal(mu, 1); }
"""


@pytest.fixture
def program(stan_file):
    return stan_file(CODE)


@pytest.fixture
def datasets():
    return [{"N": 4, "y": np.full(4, 10.0 * i)} for i in range(6)]


@pytest.fixture
def assert_right():
    """Each fit is that of the data set at its position."""

    def check(fits):
        assert fits
        for position, fit in fits.items():
            mu = fit.stan_variable("mu")
            assert (mu.mean(), mu.std()) == pytest.approx((10 * position, 0.5), abs=0.08)

    return check
