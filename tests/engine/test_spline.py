import numpy as np
import pytest

from stanslr.approximation.noise import stratified_normal
from stanslr.saved.laplace.spline import Spline
from stanslr.saved.laplace.top import Frame, Terms, Top

SPLINE = Spline(2, 1.5)


def random_case(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.25, (SPLINE.n_coefficients, 1)), rng.normal(0, 2, 200)


@pytest.mark.parametrize("seed", range(5))
def test_inverse_undoes_forward_in_both_precisions(seed):
    coefficients, z = random_case(seed)
    w, log_slope = SPLINE.forward(coefficients, z)
    np.testing.assert_allclose(SPLINE.inverse(coefficients, w), (z, log_slope), atol=1e-9)
    single = SPLINE.forward(coefficients.astype("f"), z.astype("f"))[0]
    np.testing.assert_allclose(single, w, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_top_integrates_to_one_and_draws_have_its_density(seed):
    rng = np.random.default_rng(seed)
    # Each coordinate has a shape, and the first sets the second's centre, bend and width.
    factors = [[0, 0, 0]] * 8 + [[1, 0, 0], [3, 3, 0], [3, 0, 0]]
    places = np.repeat([0, 1], [4, 7]), np.array([0, 1, 2, 3] * 2 + [0, 0, 1])
    terms = Terms(*places, np.array(factors), np.array([1, 0.7, 0.4, 0.2] * 2 + [0.3, 0.1, 0.15]))
    frame = Frame(np.array([1.0, -2.0]), np.array([[0.5, 0.0], [0.3, 0.7]]))
    top = Top(frame, terms, 0.3 * terms.prior_sd * rng.standard_normal(11))
    axis = np.linspace(-12, 12, 481)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    assert np.exp(top.log_density(grid)).sum() * 0.05**2 == pytest.approx(1, abs=2e-3)
    theta, log_q = top.transform(rng.standard_normal((50, 2)))
    np.testing.assert_allclose(top.log_density(theta), log_q, atol=1e-8)


def test_wide_stratified_noise_is_even_and_uncorrelated():
    z = stratified_normal(np.random.default_rng(0), 400, 1500)
    assert np.abs(z.mean(axis=0)).max() < 0.02
    correlations = np.corrcoef(z.T)[np.triu_indices(1500, 1)]
    assert correlations.std() == pytest.approx(400**-0.5, rel=0.05)
    assert np.abs(correlations).max() < 0.3
