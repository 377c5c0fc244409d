"""`inits=fit`: a fit that starts from an earlier one, against a posterior known by quadrature."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import stanslr
from stanslr.cli import main
from stanslr.diagnostics.comparison import shift_and_spread

HIERARCHY = """
data { int N; vector[N] y; }
parameters { real mu; real<lower=0> tau; vector[N] a; }
model { mu ~ normal(0, 100); tau ~ normal(0, 20); a ~ normal(mu, tau); y ~ normal(a, 0.5); }
"""
Y = np.random.default_rng(0).normal(1, 2, 60)
CHANGED = np.concatenate([Y[:3] + 0.2, Y[3:]])


def data(y):
    return {"N": len(y), "y": y}


def assert_right_and_good(fit, y):
    """By the accuracy rule, for both globals and the first effect."""
    rng, sd = np.random.default_rng(1), y.std()
    mu, tau = y.mean() + sd * np.linspace(-0.8, 0.8, 201), sd * np.linspace(0.5, 1.7, 201)
    log_p = stats.norm.logpdf(y, mu[:, None, None], np.hypot(tau, 0.5)[:, None]).sum(axis=-1)
    mass = special.softmax(log_p - mu[:, None] ** 2 / 2e4 - tau**2 / 800)
    i, j = np.unravel_index(rng.choice(mass.size, 8000, p=mass.ravel()), mass.shape)
    variance = 1 / (4 + tau[j] ** -2)
    first = rng.normal(variance * (4 * y[0] + mu[i] / tau[j] ** 2), np.sqrt(variance))
    shift, spread = shift_and_spread(fit.draws()[:, :3], np.column_stack([mu[i], tau[j], first]))
    assert np.abs(shift).max() < 0.25
    assert np.abs(spread).max() < 0.2
    assert fit.verdict == "good"


@pytest.fixture(scope="module")
def earlier():
    return stanslr.fit(HIERARCHY, data(Y), seed=1)


def test_a_small_change_is_refitted_rightly_for_fewer_evaluations(earlier):
    warm, cold = (
        [stanslr.fit(HIERARCHY, data(CHANGED), seed=seed, inits=inits) for seed in (2, 3, 4)]
        for inits in (earlier, None)
    )
    for fit in warm:
        assert_right_and_good(fit, CHANGED)
    assert sum(fit.n_gradients for fit in warm) < sum(fit.n_gradients for fit in cold)


@pytest.mark.parametrize(
    "y",
    [np.append(Y, Y[:20] + 1), Y[:40], Y + 60, 8 * Y, Y[::-1], np.append(Y[0] + 2, Y[1:])],
    ids=["grown", "shrunk", "moved far", "spread wide", "shuffled", "one group moved"],
)
def test_a_refit_is_right_however_the_data_have_changed(earlier, y):
    assert_right_and_good(stanslr.fit(HIERARCHY, data(y), seed=2, inits=earlier), y)


def test_a_refit_leaves_a_mode_that_the_new_data_have_emptied():
    """The old peak is where it was, and now has e⁻³² of the mass."""
    code = """data { real hint; } parameters { real x; }
        model { 4 ~ normal(square(x), 0.02); hint ~ normal(x, 0.5); }"""
    before = stanslr.fit(code, {"hint": 2}, seed=1)
    after = stanslr.fit(code, {"hint": -2}, seed=1, inits=before)
    assert [before.draws().mean(), after.draws().mean()] == pytest.approx([2, -2], abs=0.01)


def test_a_saved_fit_starts_the_command_as_the_live_one_starts_python(earlier, stan_file, tmp_path):
    earlier.save(tmp_path / "earlier")
    np.savez(tmp_path / "data.npz", **data(CHANGED))
    words = ["fit", stan_file(HIERARCHY), "--data", tmp_path / "data.npz", "--seed", 2, "-q"]
    words += ["--inits", tmp_path / "earlier", "--save", tmp_path / "later"]
    assert main([str(word) for word in words]) == 0
    live = stanslr.fit(HIERARCHY, data(CHANGED), seed=2, inits=earlier)
    np.testing.assert_allclose(stanslr.load(tmp_path / "later").draws(), live.draws(), atol=1e-6)


def test_a_fit_of_the_papers_form_or_of_some_variables_can_start_one():
    for options in ({"structure": "prior"}, {"keep": "mu"}):
        start = stanslr.Model(HIERARCHY, data(Y))._fit(seed=1, **options)
        assert_right_and_good(stanslr.fit(HIERARCHY, data(CHANGED), seed=2, inits=start), CHANGED)


def test_a_fit_of_another_program_is_refused(earlier):
    with pytest.raises(stanslr.InputError, match="none of this model's parameters"):
        stanslr.fit("parameters { real z; } model { z ~ std_normal(); }", inits=earlier)


def test_fit_many_shares_a_start(earlier, stan_file):
    sets = [CHANGED, Y[:40]]
    many = stanslr.fit_many(stan_file(HIERARCHY), map(data, sets), workers=1, seed=1, inits=earlier)
    for fit, y in zip(many.fits.values(), sets, strict=True):
        assert_right_and_good(fit, y)
    with ThreadPoolExecutor(1) as threads:
        cold = stanslr.fit_many(stan_file(HIERARCHY), [data(CHANGED)], executor=threads, seed=1)
    assert many.fits[0].n_gradients < cold.fits[0].n_gradients
