"""The statistics behind validation and refinement, against theory and ArviZ."""

import numpy as np
import pytest
from scipy.signal import lfilter

from stanslr.diagnostics.comparison import compare, shift_and_spread, tail_errors
from stanslr.sampling.mixing import measure_mixing
from stanslr.sampling.weighted import systematic_choice
from stanslr.validation.warm_start import correlation


def autoregression(phi, shape, seed=1):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=shape), axis=1)


@pytest.mark.parametrize("phi", [-0.3, 0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(phi):
    mixing = measure_mixing(autoregression(phi, (4, 2000, 20)))
    assert mixing.bulk_ess.mean() == pytest.approx(8000 * (1 - phi) / (1 + phi), rel=0.08)
    assert mixing.r_hat.max() < 1.03


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mixing_agrees_with_arviz_even_with_ties():
    arviz = pytest.importorskip("arviz")
    draws = autoregression(0.7, (4, 500, 3))
    draws[0, :, 1] += 0.5
    draws[:, :, 2] = np.round(draws[:, :, 2] * 2)
    mixing = measure_mixing(draws)
    for column, x in enumerate(np.moveaxis(draws, 2, 0)):
        assert mixing.r_hat[column] == pytest.approx(float(arviz.rhat(x)), abs=1e-6)
        assert mixing.bulk_ess[column] == pytest.approx(float(arviz.ess(x)), rel=0.05)


def test_r_hat_sees_location_scale_and_a_stuck_sampler():
    draws = autoregression(0, (4, 500, 4))
    draws[0, :, 0] += 2
    draws[0, :, 1] *= 4
    draws[:, :, 2] = np.arange(4)[:, None]
    draws[:, :, 3] = 7
    mixing = measure_mixing(draws)
    assert (mixing.r_hat > 1.1).all()
    assert (mixing.ess[2:] < 10).all()


@pytest.mark.parametrize("transform", [lambda x: x, np.exp, lambda x: 3e8 + 1e6 * x**3])
def test_shift_and_spread_survive_monotone_transforms(transform):
    reference, noise = np.random.default_rng(2).normal(size=(2, 100_000, 1))
    shift, spread = shift_and_spread(transform(0.4 + 0.7 * noise), transform(reference))
    assert (shift[0], spread[0]) == pytest.approx((0.4, np.log(0.7)), abs=0.02)


def test_standard_errors_are_calibrated_and_noise_does_not_fail():
    rng, columns = np.random.default_rng(3), 1000
    draws, reference = rng.normal(size=(1000, columns)), rng.normal(size=(200, columns))
    sizes = np.full(columns, 1000), np.full(columns, 200)
    errors = compare(("x",) * columns, draws, sizes[0], reference, sizes[1])
    assert np.std([e.shift / e.shift_mcse for e in errors]) == pytest.approx(1, abs=0.1)
    assert np.std([e.spread / e.spread_mcse for e in errors]) == pytest.approx(1, abs=0.1)
    assert max(abs(e.shift) for e in errors) > 0.25  # so the plain rule would have failed it
    assert all(e.passed for e in errors)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("stretch", [0.3, 3])
def test_a_wrong_tail_fails_although_the_middle_90_percent_is_right(side, stretch):
    reference, noise = np.random.default_rng(4).normal(size=(2, 50_000, 1))
    beyond = np.maximum(side * noise - 1.645, 0)
    draws, sizes = noise + side * (stretch - 1) * beyond, np.array([50_000])
    exact = side * (1.96 - 1.645) * (1 - 1 / stretch)
    (error,) = compare(("x",), np.exp(draws), sizes, np.exp(reference), sizes)
    assert (error.shift, error.spread) == pytest.approx((0, 0), abs=0.02)
    assert error.tail == pytest.approx(exact, abs=0.06)
    assert error.tail_level == (0.975 if side > 0 else 0.025)
    assert error.passed == (abs(exact) < 0.35)


@pytest.mark.parametrize(("n", "reference_n"), [(200, 4000), (1000, 100), (1000, 1000)])
@pytest.mark.parametrize("draw", ["normal", "poisson"])
def test_noise_passes_a_tails_limit_no_more_often_than_stated(draw, n, reference_n):
    rng, columns = np.random.default_rng(5), 1000
    draws, reference = (getattr(rng, draw)(2, size=(m, columns)) for m in (n, reference_n))
    tails = tail_errors(draws, n, reference, reference_n, rate=10)  # 1% a column
    assert (np.abs(tails.error) > tails.limit).mean() < 0.015


@pytest.mark.parametrize("seed", range(20))
def test_systematic_choice_rounds_each_expected_count(seed):
    rng = np.random.default_rng(seed)
    size, n = rng.integers(2, 200, 2)
    weights = rng.dirichlet(np.full(size, 0.3))
    counts = np.bincount(systematic_choice(weights, n, rng), minlength=size)
    assert counts.sum() == n
    assert (np.abs(counts - n * weights) < 1).all()


@pytest.mark.parametrize(("n", "dim"), [(3, 40), (40, 40), (500, 5)])
def test_correlation_is_positive_definite(n, dim):
    points = np.random.default_rng(4).normal(size=(n, dim))
    points[:, 1] = 2 * points[:, 0]
    assert np.linalg.eigvalsh(correlation(points)).min() > 0
