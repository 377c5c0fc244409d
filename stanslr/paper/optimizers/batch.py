"""Batch approximation with a gradient-only line search: the paper's section 6."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Step
from stanslr.paper.optimizers.problem import Observer, Optimum, Regression, Statistics

_LONGEST_STEP = 1.5
_MOST_HALVINGS = 40
_MOST_GROWTH = 10.0  # of f'f in one step


@dataclass(frozen=True)
class BatchSchedule:
    """How many draws in each stage, how long a step, and when to stop."""

    sample_multiples: tuple[int, ...] = (2, 5)  # of n_min, one a stage
    least_draws: int = 0  # a floor under n_min
    c_mss: float = 100.0  # the largest mean-square step
    c_tol: float = 1e-4  # the mean-square natural gradient that ends the last stage
    coarse_tolerance: float = 10.0  # earlier stages end at this multiple of c_tol
    most_iterations: int = 200  # over all stages
    curvature: float = 0.5  # c of the strong curvature condition
    most_trials: int = 6  # natural gradients in one line search


@dataclass(frozen=True)
class _Point(Generic[Statistics]):
    eta: Floats
    statistics: Statistics
    gradient: Floats


def optimize_batch(
    regression: Regression[Statistics],
    eta: Floats,
    rng: np.random.Generator,
    schedule: BatchSchedule,
    observer: Observer | None = None,
) -> Optimum:
    """Solve f(η) = 0 on fixed random numbers, first with few draws and then with more."""
    seed = int(rng.integers(2**63))
    trace: list[Step] = []
    converged = False
    for stage, multiple in enumerate(schedule.sample_multiples, start=1):
        stages_left = len(schedule.sample_multiples) - stage
        tolerance = schedule.c_tol * (schedule.coarse_tolerance if stages_left else 1)
        end = len(trace) + (schedule.most_iterations - len(trace)) // (stages_left + 1)
        n_draws = multiple * max(regression.n_min, schedule.least_draws)
        evaluate = partial(natural_gradient, regression, seed, n_draws)
        point, converged = evaluate(eta), False
        while len(trace) < end:
            mean_square = regression.inner(point.statistics, point.gradient, point.gradient)
            converged = mean_square <= tolerance
            alpha = 0.0
            if not converged and math.isfinite(mean_square):
                alpha, point = _line_search(regression, evaluate, point, mean_square, schedule)
            residual = regression.residual_variance(point.statistics)
            phase = "coarse" if stages_left else "fine"
            trace.append(Step(len(trace) + 1, phase, n_draws, alpha, mean_square, residual))
            if observer is not None:
                observer(trace[-1])
            if alpha == 0:
                break
        eta = point.eta
        if converged and regression.is_proper(eta - point.gradient):
            eta = eta - point.gradient  # already paid for, and exact in a conjugate model
    return Optimum(eta, converged, tuple(trace))


def natural_gradient(
    regression: Regression[Statistics], seed: int, n_draws: int, eta: Floats
) -> _Point[Statistics]:
    """The paper's Algorithm 1: f(η) = η - C⁻¹g, the natural gradient of the KL divergence."""
    statistics = regression.estimate(eta, seed, n_draws)
    return _Point(eta, statistics, eta - regression.solve(statistics, eta))


def _line_search(
    regression: Regression[Statistics],
    evaluate: Callable[[Floats], _Point[Statistics]],
    start: _Point[Statistics],
    mean_square: float,
    schedule: BatchSchedule,
) -> tuple[float, _Point[Statistics]]:
    """A step along s = -f that meets either of the paper's two conditions, or the best tried."""
    direction = -start.gradient
    longest = min(_LONGEST_STEP, math.sqrt(schedule.c_mss / mean_square))
    alpha = min(1.0, longest)
    slopes = {0.0: -mean_square}  # s'f(η + αs) / K, by α
    best, best_slope = (0.0, start), math.inf
    for _ in range(schedule.most_trials):
        for _ in range(_MOST_HALVINGS):
            if regression.is_proper(start.eta + alpha * direction):
                break
            alpha = longest = alpha / 2
        else:
            break
        point = evaluate(start.eta + alpha * direction)
        slope = regression.inner(start.statistics, direction, point.gradient)
        size = regression.inner(start.statistics, point.gradient, point.gradient)
        if not size < _MOST_GROWTH * mean_square:  # the slope cannot see trouble across s
            alpha = longest = alpha / 4
            continue
        if (alpha == longest and slope < 0) or abs(slope) < schedule.curvature * mean_square:
            return alpha, point
        if abs(slope) < best_slope:
            best, best_slope = (alpha, point), abs(slope)
        slopes[alpha] = slope
        alpha = interpolate_root(slopes, longest)
    return best


def interpolate_root(slopes: dict[float, float], longest: float) -> float:
    """Where a quadratic through the last three slopes (a line, given two) crosses zero."""
    high = min((alpha for alpha, slope in slopes.items() if slope > 0), default=math.inf)
    low = max(alpha for alpha, slope in slopes.items() if slope <= 0 and alpha < high)
    alphas = list(slopes)[-3:]
    powers = np.vander(np.array(alphas) / max(alphas))
    roots = np.roots(np.linalg.lstsq(powers, [slopes[alpha] for alpha in alphas])[0]) * max(alphas)
    inside = [float(r.real) for r in roots if r.imag == 0 and low < r.real < high]
    if math.isinf(high):
        return min([*inside, longest])
    margin = 0.1 * (high - low)  # so that the bracket always shrinks
    return min(max(min(inside, default=(low + high) / 2), low + margin), high - margin)
