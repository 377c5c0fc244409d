"""The joint regression of a small map, against finite differences and exact posteriors."""

import numpy as np
import pytest

from stanslr.approximation.mapped import Mapped
from stanslr.levels.coefficients import moved, scores
from stanslr.levels.joint import Evaluated, fit_jointly
from stanslr.structure.plan import Plan, Stage
from tests.engine.test_map import random_map


def small_map(rng, size):
    stages = (
        Stage(np.array([0]), "independent"),
        Stage(np.array([1]), "independent"),
        Stage(np.array([2, 3, 4]), "dense"),
    )
    return random_map(Plan(stages, np.ones(2, bool), 5, 5), rng, size)


@pytest.mark.parametrize("seed", range(3))
def test_the_scores_are_the_derivatives_of_log_q(seed):
    rng = np.random.default_rng(seed)
    transport = small_map(rng, 0.07)
    points = Mapped(transport).draw(20, rng)[0]
    found = scores(transport, points)
    for direction in rng.standard_normal((5, len(found))):
        above, below = (
            Mapped(moved(transport, step * direction)).log_density(points) for step in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(direction @ found, (above - below) / 2e-6, rtol=0.01, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("outliers", [0, 3])
def test_a_curved_posterior_is_recovered_from_the_draws_of_another_q(seed, outliers):
    rng = np.random.default_rng(seed)
    start = small_map(rng, 0.02)
    count = len(scores(start, np.zeros((1, 5))))
    truth = Mapped(moved(start, rng.normal(0, 0.02, count)))
    points = Mapped(start).draw(300, rng)[0]
    steps = 1e-6 * np.eye(5)
    gradients = np.transpose(
        [(truth.log_density(points + h) - truth.log_density(points - h)) / 2e-6 for h in steps]
    )
    log_p = truth.log_density(points) + 1234
    log_p[:outliers] -= 1000  # as on a wall
    gradients[:outliers] *= 1000
    fitted = fit_jointly(start, start, Evaluated(points, log_p, gradients))
    fresh, exact = truth.draw(500, rng)
    before, after = (np.abs(Mapped(q).log_density(fresh) - exact).mean() for q in (start, fitted))
    assert before > 0.15
    assert after < before / 8
