"""The chains sample the posterior, whatever the map."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from stanslr.levels.start import first_transport
from stanslr.sampling.adaptation import StepAdaptation
from stanslr.sampling.chains import Chains, Draws, Starts
from stanslr.sampling.excursions import stays_below
from stanslr.sampling.health import Health
from stanslr.sampling.jumps import WideStudent
from stanslr.sampling.sampler import FixedTuning, Sampler
from stanslr.structure.plan import Plan, Stage

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a fit silences NumPy itself

SKEWED = """
    parameters { real<lower=0> s; real x; real wall; }
    model {
      s ~ gamma(3, 1); x ~ logistic(s, 1);
      if (wall < 0) target += negative_infinity();
      wall ~ std_normal();
    }
"""
PLAN = Plan(
    (Stage(np.arange(1), "independent"), Stage(np.arange(1, 3), "dense")), np.ones(1, bool), 1, 1
)


def exact_points(n, rng):
    s = rng.gamma(3, size=n)
    return np.column_stack([np.log(s), rng.logistic(s), np.abs(rng.standard_normal(n))])


def independent(plan, points):
    return first_transport(plan, points.mean(axis=0), points.std(axis=0), np.empty((0, 0)))


def chains_from(target, transport, points, wide=None):
    return Chains(target, transport, Starts(points, *target.evaluate(points)), wide)


def sampled(chains, step, iterations, rng):
    """By the frozen sampler, as in a fit."""
    sampler = Sampler(chains, FixedTuning(step, 256), room=10**6)
    sampler.run_until(iterations * len(chains), rng)
    return sampler.draws


def wrong_map(rng):
    """Off centre, of the wrong widths and skew, and with a dependence of the wrong sign."""
    plain = independent(PLAN, rng.normal([0, 5, 1], [0.4, 3.5, 0.5], (500, 3)))
    top, rest = plain.levels
    log_slopes = np.zeros_like(plain.shape.log_slopes)
    log_slopes[0] = np.linspace(-0.4, 0.4, log_slopes.shape[1])
    on_shared = rest.on_shared.copy()
    on_shared[:4, 1] = -0.12, 0.1, -0.1, 0.1  # the locations and log scales
    levels = [top, replace(rest, on_shared=on_shared)]
    return replace(plain, levels=levels, shape=replace(plain.shape, log_slopes=log_slopes))


def assert_exact(points):
    s, x, wall = np.exp(points[:, 0]), points[:, 1], points[:, 2]
    uniforms = [stats.gamma(3).cdf(s), special.expit(x - s), stats.halfnorm.cdf(wall)]
    for uniform in uniforms:
        assert stats.kstest(uniform, "uniform").pvalue > 1e-5
    assert np.abs(np.corrcoef(uniforms) - np.eye(3)).max() < 4.5 / np.sqrt(len(s))


@pytest.mark.parametrize("step", [0.4, 1.5])
def test_exact_draws_stay_exact_under_a_wrong_map(target_of, step):
    """Independent chains give independent ends, so the p-values hold at any step."""
    rng = np.random.default_rng(1)
    start = exact_points(1500, rng)
    end = sampled(chains_from(target_of(SKEWED), wrong_map(rng), start), step, 5, rng).points[-1]
    assert (end != start).all(axis=1).mean() > 0.7
    assert_exact(end)


def test_jumps_alone_keep_exact_draws_exact(target_of):
    """The step is too short to move a chain, and the proposal is off centre."""
    rng = np.random.default_rng(5)
    start = exact_points(1000, rng)
    wide = WideStudent.about(start + np.array([0.5, -2, 0.3]))
    chains = chains_from(target_of(SKEWED), wrong_map(rng), start, wide)
    end = chains.advance(37, FixedTuning(1e-6, 1), rng).points[-1]
    assert (np.abs(end - start).max(axis=1) > 0.05).mean() > 0.7
    assert_exact(end)


def funnel(target_of, sd, n, rng):
    """Exact draws, and a map that knows nothing of the neck."""
    code = f"parameters {{ real v, x; }} model {{ v ~ normal(0, {sd}); x ~ normal(0, exp(v)); }}"
    v = rng.normal(0, sd, n)
    start = np.column_stack([v, rng.normal(0, np.exp(v))])
    plan = Plan((Stage(np.arange(2), "independent"),), np.ones(0, bool), 0, 0)
    transport = first_transport(plan, np.zeros(2), np.array([sd, 1.0]), np.empty((0, 0)))
    return chains_from(target_of(code), transport, start), start


def test_halved_steps_move_a_chain_in_a_neck_and_keep_it_exact(target_of):
    """Without the check of the way back, the mean of v is off by many standard errors."""
    rng = np.random.default_rng(3)
    chains, start = funnel(target_of, 1.0, 2000, rng)
    draws = sampled(chains, 1.5, 6, rng)
    v, x = draws.points[-1].T
    assert (v != start[:, 0])[start[:, 0] < -1.5].mean() > 0.7  # a whole step is unstable there
    assert stats.kstest(v, "norm").pvalue > 1e-4
    assert stats.kstest(x / np.exp(v), "norm").pvalue > 1e-4
    assert draws.failures.mean() < 0.005


def test_every_failure_is_counted_even_between_the_draws_that_are_kept(target_of):
    def failures(room):
        rng = np.random.default_rng(3)
        chains, _ = funnel(target_of, 4.0, 40, rng)
        sampler = Sampler(chains, FixedTuning(1.5, 256), room)
        for iterations in (4, 8):
            sampler.run_until(40 * iterations, rng)
        return sampler.stride, sampler.draws.failures.mean()

    (whole, share), (thinned, kept_share) = failures(10**6), failures(160)
    assert (whole, thinned) == (1, 2)
    assert share == pytest.approx(kept_share)
    assert share > 0.05  # a sixth of the mass lies where even the shortest step is unstable


@pytest.mark.parametrize("drift", [0.0, 0.5, 1.2])
def test_r_hat_and_effective_sizes_are_those_of_arviz_on_drifting_chains(target_of, drift):
    arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(0)
    points = rng.standard_normal((120, 8, 3)) + np.linspace(0, drift, 120)[:, None, None]
    draws = Draws(points, np.zeros((120, 8)), points, np.zeros((120, 8)))
    mixing = Health.of(target_of(SKEWED), draws).mixing
    for column, series in enumerate(points.T):
        assert mixing.r_hat[column] == pytest.approx(float(arviz.rhat(series)), abs=1e-6)
        assert mixing.bulk_ess[column] == pytest.approx(float(arviz.ess(series)), rel=0.1)
    assert (mixing.r_hat.max() > 1.02) == (drift > 1)


@pytest.mark.parametrize("dim", [1, 3, 6])
def test_the_proposal_of_jumps_is_a_multivariate_t(dim):
    rng = np.random.default_rng(dim)
    wide = WideStudent.about(rng.normal(size=(200, dim)) @ rng.normal(size=(dim, dim)) + 3)
    truth = stats.multivariate_t(wide.centre, wide.root @ wide.root.T, df=4)
    points = wide.draw(2000, rng)
    np.testing.assert_allclose(wide.log_density(points), truth.logpdf(points))
    squares = np.square(np.linalg.solve(wide.root, (points - wide.centre).T)).mean(axis=0)
    assert stats.kstest(squares, stats.f(dim, 4).cdf).pvalue > 1e-4


def test_chains_leave_a_wrong_start_and_survive_a_change_of_map(target_of):
    rng, target = np.random.default_rng(2), target_of(SKEWED)
    chains = chains_from(target, wrong_map(rng), np.tile([0.0, 8, 1], (300, 1)))
    chains.advance(8, adaptation := StepAdaptation(0.5, 12), rng)
    other = independent(PLAN, rng.normal([1.2, 2, 1], [0.8, 2, 0.5], (500, 3)))
    draws = Chains(target, other, chains.places).advance(20, adaptation.frozen(), rng)
    assert_exact(draws.points[-1])
    log_p, gradients = target.evaluate(draws.points[-1])
    np.testing.assert_allclose(draws.log_p[-1], log_p)
    np.testing.assert_allclose(draws.gradients[-1], gradients)


def test_large_chains_in_raw_units_keep_their_digits(target_of):
    rng = np.random.default_rng(4)
    target = target_of("parameters { vector[600] x; } model { x ~ normal(1e9, 0.1); }")
    plan = Plan((Stage(np.arange(600), "independent"),), np.ones(0, bool), 0, 0)
    narrow = independent(plan, rng.normal(1e9 + 0.02, 0.085, (2000, 600)))
    start = rng.normal(1e9, 0.1, (32, 600))
    end = sampled(chains_from(target, narrow, start), 0.3, 12, rng).points[-1]
    assert (end != start).mean() > 0.9
    assert stats.kstest((end - 1e9).ravel(), stats.norm(0, 0.1).cdf).pvalue > 1e-5


@pytest.mark.parametrize(("far_share", "is_bounded"), [(1e-12, True), (0.1, False)])
def test_chains_come_back_only_from_a_place_with_little_mass(target_of, far_share, is_bounded):
    target = target_of(
        f"""parameters {{ real x; }}
        model {{ target += log_mix({far_share}, normal_lpdf(x | 7, 0.1), std_normal_lpdf(x)); }}"""
    )
    rng = np.random.default_rng(0)
    points = rng.standard_normal((200, 1))
    transport = independent(Plan(PLAN.stages[:1], np.ones(1, bool), 1, 1), points)
    sampler = Sampler(chains_from(target, transport, points[:8]), FixedTuning(0.5, 256), 10**6)
    sampler.run_until(2000, rng)
    assert sampler.draws.points.max() < 5
    found = stays_below(sampler, np.array([7.0]), lambda d: d.points[..., 0] < 2.5, 0.02, rng)
    assert found == is_bounded
