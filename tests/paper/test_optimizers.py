"""The two drivers, on a one-dimensional regression whose optimum is known in closed form."""

import numpy as np
import pytest

from stanslr.paper.optimizers.batch import BatchSchedule, interpolate_root, optimize_batch
from stanslr.paper.optimizers.online import OnlineSchedule, optimize_online

SHAPE = 3.0
# The Gaussian nearest to log p = a·u - exp(u) has variance 1/a and mean log a - 1/(2a).
BEST_MEAN, BEST_VARIANCE = np.log(SHAPE) - 0.5 / SHAPE, 1 / SHAPE


class LogGamma:
    """Regress the gradient of log p on that of T = (u, -u²/2)."""

    n_min = 2

    def __init__(self, poisoned=()):
        self.calls, self.solves, self.poisoned = 0, 0, poisoned

    def estimate(self, eta, seed, n_draws):
        self.calls += 1
        noise = np.random.default_rng(seed).standard_normal(n_draws)
        u = eta[0] / eta[1] + noise / np.sqrt(eta[1])
        design = np.stack([np.ones(n_draws), -u])
        g = design @ (SHAPE - np.exp(u)) * (np.nan if self.calls in self.poisoned else 1)
        return np.column_stack([design @ design.T, g]) / n_draws

    def blend(self, old, new, weight):
        return (1 - weight) * old + weight * new

    def solve(self, statistics, eta):
        self.solves += 1
        return np.linalg.solve(statistics[:, :2], statistics[:, 2])

    def inner(self, statistics, a, b):
        return float(a @ statistics[:, :2] @ b) / 2

    def is_proper(self, eta):
        return eta[1] > 0

    def residual_variance(self, statistics):
        return 0.0


def check_optimum(optimum):
    assert optimum.converged
    assert optimum.eta[0] / optimum.eta[1] == pytest.approx(BEST_MEAN, abs=0.03)
    assert 1 / optimum.eta[1] == pytest.approx(BEST_VARIANCE, rel=0.08)


@pytest.mark.parametrize("start", [(0.0, 1.0), (-30.0, 10.0), (500.0, 100.0)])
def test_online_finds_the_optimum_with_one_solve_a_step(start):
    regression, seen = LogGamma(), []
    schedule = OnlineSchedule(draws=100)
    rng = np.random.default_rng(1)
    optimum = optimize_online(regression, np.array(start), rng, schedule, seen.append)
    check_optimum(optimum)
    assert tuple(seen) == optimum.trace
    assert regression.solves == len(seen)
    assert sum(step.phase == "averaging" for step in seen) == 50


def test_online_drops_estimates_that_are_not_finite():
    regression, rng = LogGamma(poisoned=(1, 4, 40)), np.random.default_rng(2)
    check_optimum(optimize_online(regression, np.array([0, 1.0]), rng, OnlineSchedule(draws=100)))


@pytest.mark.parametrize("start", [(0.0, 1.0), (-30.0, 10.0), (500.0, 100.0)])
def test_batch_finds_the_optimum_in_two_stages(start):
    schedule = BatchSchedule(least_draws=1000)
    optimum = optimize_batch(LogGamma(), np.array(start), np.random.default_rng(1), schedule)
    check_optimum(optimum)
    assert {step.n_draws for step in optimum.trace} == {2000, 5000}


@pytest.mark.parametrize(
    ("optimize", "schedule"),
    [
        (optimize_online, OnlineSchedule(most_iterations=4)),
        (optimize_batch, BatchSchedule(most_iterations=4)),
    ],
)
def test_running_out_of_iterations_is_not_convergence(optimize, schedule):
    optimum = optimize(LogGamma(), np.array([800.0, 100.0]), np.random.default_rng(1), schedule)
    assert not optimum.converged
    assert len(optimum.trace) <= 4


def test_interpolation_is_exact_for_a_quadratic():
    slopes = {alpha: (alpha - 0.4) * (alpha + 2) for alpha in (0.0, 1.0, 0.7)}
    assert interpolate_root(slopes, 1.5) == pytest.approx(0.4)
