"""The truths of the quadrature suite, and the rule that scores against them."""

import numpy as np
import pytest
import stanio
import stanli
from scipy import stats

from benchmarks.grid import bounded, grid_draws, line, logarithmic
from benchmarks.quadrature import POSTERIORS
from benchmarks.scoring import LEVELS, score


@pytest.mark.parametrize("name", POSTERIORS)
def test_numpy_and_stan_give_one_density(name):
    entry = POSTERIORS[name]
    model = stanli.bridgestan_model(stan_code=entry.code, data=stanio.dump_stan_json(entry.data))
    gaps = [
        model.log_density(point) - _log_jacobian(model, point)
        - entry.log_density(*model.param_constrain(point))
        for point in np.random.default_rng(1).normal(size=(5, len(entry.axes)))
    ]  # fmt: skip
    assert np.ptp(gaps) < 1e-6


def _log_jacobian(model, point):
    steps = 1e-5 * np.eye(len(point))
    rises = [model.param_constrain(point + h) - model.param_constrain(point - h) for h in steps]
    return np.linalg.slogdet(np.array(rises) / 2e-5)[1]


def test_the_grid_has_the_quantiles_of_known_densities():
    known = stats.t(2, 1), stats.gamma(0.7), stats.beta(0.5, 3)
    draws = grid_draws(
        lambda *values: sum(d.logpdf(v) for d, v in zip(known, values, strict=True)),
        [line(0, 1, 500), logarithmic(1e-7, 30), bounded(0, 1)],
        np.random.default_rng(1),
        50_000,
    )
    for density, quantiles in zip(known, np.quantile(draws, LEVELS, axis=0).T, strict=True):
        assert density.cdf(quantiles) == pytest.approx(LEVELS, abs=0.01)


@pytest.mark.parametrize(
    ("axis", "advice"), [(logarithmic(1e-5, 2), "Widen"), (line(0, 1e4), "Narrow")]
)
def test_a_poor_axis_is_refused(axis, advice):
    with pytest.raises(ValueError, match=advice):
        grid_draws(stats.norm.logpdf, [axis], np.random.default_rng(1), 10)


@pytest.mark.parametrize(
    ("shift", "spread", "grade"),
    [(0.2, -0.15, "NUTS-grade"), (-0.3, 0, "short"), (0, 0.3, "short"), (0.6, 0, "misleading")],
)
def test_a_score_recovers_a_known_error_through_a_transform(shift, spread, grade):
    noise = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    draws = np.exp(np.column_stack([shift + np.exp(spread) * noise, noise]))
    quantiles = np.exp(stats.norm.ppf(LEVELS))[:, None].repeat(2, axis=1)
    result = score(draws, ["a[1,2]", "b"], {"names": ["b", "a.1.2"], "quantiles": quantiles})
    assert (result.grade, result.worst) == (grade, "a.1.2")
    assert (result.shift, result.spread) == pytest.approx((abs(shift), abs(spread)), abs=0.005)
