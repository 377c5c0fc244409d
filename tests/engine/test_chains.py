"""The chains sample the posterior, whatever the map."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from stanslr.levels.start import first_transport
from stanslr.sampling.chains import Chains, Draws
from stanslr.sampling.wide import WideStudent
from stanslr.structure.plan import Plan, Stage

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


def chains_from(target, transport, points, step=0.5):
    starts = points, *target.evaluate(points), np.zeros(len(points))
    return Chains(target, transport, Draws(*(part[None] for part in starts)), step)


def run(chains, iterations, rng, rate=0.0, *, warming=False):
    return Draws.joined([chains.advance(rng, rate, warming=warming) for _ in range(iterations)])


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


@pytest.mark.parametrize("step", [0.3, 1.5])
def test_exact_draws_stay_exact_under_a_wrong_map(target_of, step):
    """Independent chains give independent ends, so the p-values hold at any step."""
    rng = np.random.default_rng(1)
    start = exact_points(4000, rng)
    chains = chains_from(target_of(SKEWED), wrong_map(rng), start)
    chains.step = step
    end = run(chains, 10, rng).points[-1]
    assert (end != start).all(axis=1).mean() > 0.7
    assert_exact(end)


def test_jumps_alone_keep_exact_draws_exact(target_of):
    """The step is too short to move a chain, and the proposal is off centre."""
    rng = np.random.default_rng(5)
    start = exact_points(3000, rng)
    chains = chains_from(target_of(SKEWED), wrong_map(rng), start)
    chains.step, chains.wide = 1e-6, WideStudent.about(start + np.array([0.5, -2, 0.3]))
    end = run(chains, 40, rng).points[-1]
    assert (np.abs(end - start).max(axis=1) > 0.05).mean() > 0.7
    assert_exact(end)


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
    chains = chains_from(target, wrong_map(rng), np.tile([0.0, 8, 1], (500, 1)))
    run(chains, 10, rng, 0.5, warming=True)
    chains.use(independent(PLAN, rng.normal([1.2, 2, 1], [0.8, 2, 0.5], (500, 3))))
    draws = run(chains, 30, rng, 0.2)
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
    end = run(chains_from(target, narrow, start), 12, rng, 0.3).points[-1]
    assert (end != start).mean() > 0.9
    assert stats.kstest((end - 1e9).ravel(), stats.norm(0, 0.1).cdf).pvalue > 1e-5
