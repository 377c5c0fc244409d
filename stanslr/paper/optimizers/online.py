"""Online stochastic linear regression: the paper's section 5."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Step
from stanslr.paper.optimizers.problem import Observer, Optimum, Regression, Statistics

_MOST_HALVINGS = 40
_CLEARANCE = 1.25  # just inside the boundary q is proper but absurdly wide, so look past the step
_MOST_DAMPED_STEPS = 4


@dataclass(frozen=True)
class OnlineSchedule:
    """How many draws, how long a step, and when to stop."""

    draws: int = 2  # in each iteration; the first takes at least n_min
    c_mss: float = 10.0  # the largest mean-square step
    c_tol: float = 1e-3  # the mean-square step at which the search has converged
    least_iterations: int = 5  # of the search, before averaging
    most_iterations: int = 2000  # of search and averaging together
    averaging_iterations: int = 50  # the paper's N
    averaging_draws: int | None = None  # `draws` unless given
    step_offset: float = 10.0  # w = 1/√(offset + t); large minibatches can afford 1
    memory: int = 5  # z_t averages this many steps, so a wild start is soon forgotten
    most_drift: float | None = None  # the mean-square move allowed over the last third or more


def optimize_online(
    regression: Regression[Statistics],
    eta: Floats,
    rng: np.random.Generator,
    schedule: OnlineSchedule,
    observer: Observer | None = None,
) -> Optimum:
    """Search until z_t ≤ c_tol, then average C and g. Calls `solve` once an iteration."""
    n_averaged = min(schedule.averaging_iterations, schedule.most_iterations // 2)
    search_end = schedule.most_iterations - n_averaged
    recent: deque[float] = deque(maxlen=schedule.memory)
    running: Statistics | None = None
    average: Statistics | None = None
    trace: list[Step] = []
    landmarks = deque([(0, eta)] * 2, maxlen=2)
    converged, in_average, damped, t = False, 0, 0, 0
    while t < search_end + n_averaged:
        averaging = t >= search_end
        n_draws = (averaging and schedule.averaging_draws) or schedule.draws
        if running is None:
            n_draws = max(n_draws, regression.n_min)
        fresh = regression.estimate(eta, int(rng.integers(2**63)), n_draws)
        blended = _blend(regression, running, fresh, step_size(t, schedule.step_offset))
        averaged = _blend(regression, average, fresh, 1 / (in_average + 1)) if averaging else None
        is_last = t == search_end + n_averaged - 1
        used = averaged if is_last and averaged is not None else blended
        direction = regression.solve(used, eta) - eta
        mean_square = regression.inner(used, direction, direction)
        alpha = 0.0
        if math.isfinite(mean_square):  # else these draws are dropped, or they would never leave
            running, average, in_average = blended, averaged, in_average + averaging
            # The answer is the average's own solution, however far the iterates wander from it.
            c_mss = math.inf if used is averaged and converged else schedule.c_mss
            alpha = damped_step_length(regression, eta, direction, mean_square, c_mss)
            eta = eta + alpha * direction
        damped = damped + 1 if alpha < 1 else 0
        if damped == _MOST_DAMPED_STEPS and not averaging:
            # q has moved far from where C and g were measured, and one wild draw there can
            # outweigh hundreds of later iterations.
            running, damped = None, 0
        recent.append(mean_square)
        t += 1
        phase = "averaging" if averaging else "search"
        trace.append(
            Step(t, phase, n_draws, alpha, mean_square, regression.residual_variance(fresh))
        )
        if observer is not None:
            observer(trace[-1])
        if t >= 1.5 * landmarks[1][0]:
            landmarks.append((t, eta))
        if converged or t < schedule.least_iterations or not fmean(recent) <= schedule.c_tol:
            continue
        # Short steps in one direction are a slow climb, which z_t alone takes for the top.
        drift = eta - landmarks[0][1]
        if not schedule.most_drift or regression.inner(used, drift, drift) <= schedule.most_drift:
            converged, search_end = True, min(search_end, t)
    return Optimum(eta, converged, tuple(trace))


def step_size(t: int, offset: float) -> float:
    """The declining weight w_t of the newest estimates of C and g."""
    return min(1.0, 1 / math.sqrt(offset + t))


def damped_step_length(
    regression: Regression[Statistics],
    eta: Floats,
    direction: Floats,
    mean_square: float,
    c_mss: float,
) -> float:
    """α_t: at most 1, within the largest mean-square step, and leaving q proper."""
    alpha = 1.0 if mean_square <= c_mss else math.sqrt(c_mss / mean_square)
    for _ in range(_MOST_HALVINGS):
        if all(regression.is_proper(eta + reach * alpha * direction) for reach in (_CLEARANCE, 1)):
            return alpha
        alpha /= 2
    return 0.0


def _blend(
    regression: Regression[Statistics], old: Statistics | None, new: Statistics, weight: float
) -> Statistics:
    return new if old is None else regression.blend(old, new, weight)
