import warnings

import numpy as np
import pytest
from scipy.special import ndtri

import stanslr
from stanslr.inputs.program import Program
from stanslr.targets.load import load_target

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@pytest.fixture
def target_of():
    def load(code, data=None):
        return load_target(Program.from_code(code, "model"), data, backend="embedded")

    return load


@pytest.fixture
def fitted():
    def fit(code, data=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stanslr.StanslrWarning)
            program = Program.from_code(code, "model")
            return stanslr.fit(program, data=data, backend="embedded", **{"seed": 1} | options)

    return fit


@pytest.fixture
def probit_error():
    """How far draws' quantiles are from the truth, in standard deviations of a Gaussian."""

    def error(draws, cdf):
        return np.abs(ndtri(cdf(np.quantile(draws, LEVELS))) - ndtri(LEVELS)).max()

    return error


@pytest.fixture
def grid_cdf():
    """The distribution function of an unnormalised density on an even grid."""

    def cdf(grid, density):
        cumulative = (np.cumsum(density) - density / 2) / density.sum()
        return lambda x: np.interp(x, grid, cumulative)

    return cdf
