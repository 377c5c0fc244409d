"""A rough mean-field fit, which places the first chains and asks nothing of the Hessian."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.laplace import Newton
from stanslr.inference.initial import Initial
from stanslr.inference.laplace.modes import scattered
from stanslr.language.declared import Declaration
from stanslr.structure.hierarchy import coordinates_of
from stanslr.structure.layout import Layout
from stanslr.structure.split import Split
from stanslr.targets.base import Target, TooCostlyError

_MODE_GRADIENTS = 100
_NEWTON_UP_TO, _NEWTON_STEPS, _SCATTERED_PAIRS = 40, 20, 6
_STEPS = 10  # in a stretch
_LEVEL_STRETCHES, _MOST_STRETCHES = 10, 100  # it ends after so many that gain no more than noise
_FIRST_RATE = 0.3


def mean_field(
    target: Target,
    initial: Initial,
    declarations: Mapping[str, Declaration],
    modes: Sequence[Floats],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each coordinate's mean and sd: the best fit from the initial point and from these modes."""
    scales = _scales(target, declarations)
    start = mode_given(target, initial.point, scales)
    # A mode that Laplace's method could not use may lie on a plateau, as a curve in raw units has.
    if modes and target.dim <= _NEWTON_UP_TO:
        start = _highest_basin(target, initial, start, scales, rng)
    # Noise left too narrow would make the other parameters absorb it.
    others = np.setdiff1d(np.arange(target.dim), _noise_scales(target, declarations))
    start = np.maximum(start, mode_given(target, start, others))
    fits = [adam(target, point, initial.radius / 3, rng) for point in (start, *modes)]
    return max(fits, key=lambda fit: fit[0])[1:]


def adam(
    target: Target, start: Floats, first_sd: float, rng: np.random.Generator
) -> tuple[float, Floats, Floats]:
    """The evidence bound, the means and the sds, from antithetic pairs."""
    eta = np.stack([start, np.full(target.dim, np.log(first_sd))])
    best, highest, rate, inside = eta, -np.inf, _FIRST_RATE, start
    momentum, power, gain = np.zeros_like(eta), np.zeros_like(eta), np.ones(target.dim)
    noise, level = np.sqrt(target.dim), 0
    for stretch in range(_MOST_STRETCHES):
        bounds, visited = np.full(_STEPS, -np.inf), []
        for t in range(_STEPS):
            visited.append(eta)
            sd = np.exp(eta[1])
            offset = sd * rng.standard_normal(target.dim)
            pair = np.stack([eta[0] + offset, eta[0] - offset])
            values, (up, down) = target.evaluate(pair)
            if (accepted := np.isfinite(values)).any():
                inside = (eta[0] + pair[accepted].mean(axis=0)) / 2
            if not accepted.all():
                # On a wall or past it no width is small enough, so the mean must retreat too.
                eta = np.stack([inside, eta[1] - 0.2])
                momentum[0], gain[:] = 0, 1
                continue
            bounds[t] = values.mean() + eta[1].sum()
            gradient = np.stack([(up + down) / 2, (up - down) / 2 * offset + 1]).clip(-1e100, 1e100)
            momentum += 0.3 * (gradient - momentum)
            power += 0.2 * (np.square(gradient) - power)
            step = momentum / (np.sqrt(power) + 1e-300)
            # A mean moves in units of its sd, and in longer ones while it keeps its direction.
            gain *= np.where(np.abs(step[0]) > 0.6, 1.3, 0.7)
            gain = gain.clip(1, np.maximum((1 + np.abs(eta[0]) / 2) / sd, 1))
            step[0] *= gain * sd
            eta = eta + rate * min(1, 2 - 2 * level / _LEVEL_STRETCHES) * step
        bound = float(np.median(bounds))
        level += not bound > highest + noise / 2
        if bound >= highest or stretch == 0:
            best, highest = visited[_STEPS // 2], bound  # the last steps are not yet judged
        elif bound < highest - 5 * noise:  # the steps overshoot
            eta, rate = best, rate / 2
            momentum[:], power[:], gain[:] = 0, 0, 1
        if level == _LEVEL_STRETCHES:
            break
    return highest, eta[0], np.exp(eta[1])


def _scales(target: Target, declarations: Mapping[str, Declaration]) -> Ints:
    """The joint mode would put these at zero or far out."""
    return coordinates_of(
        variable
        for variable in target.variables
        if (known := declarations.get(variable.name))
        and ("scale" in known.roles or (known.lower is not None and known.multiplies))
    )


def _noise_scales(target: Target, declarations: Mapping[str, Declaration]) -> Ints:
    """Scales of the data alone."""
    parents = {name for d in declarations.values() for p in d.priors for name in p.scale_parents}
    return coordinates_of(
        variable
        for variable in target.variables
        if (known := declarations.get(variable.name))
        and "scale" in known.roles
        and not (known.multiplies or any(prior.scale_parents for prior in known.priors))
        and variable.name not in parents
    )


def mode_given(target: Target, point: Floats, held: Ints) -> Floats:
    """Locations in raw units must be found first, or the scales grow to explain them as noise."""
    from scipy.optimize import minimize

    free, best, highest = np.setdiff1d(np.arange(target.dim), held), point, -np.inf

    def objective(values: Floats) -> tuple[float, Floats]:
        nonlocal best, highest
        trial = point.copy()
        trial[free] = values
        log_p, gradient = target.evaluate_one(trial)
        if log_p > highest:
            best, highest = trial, log_p
        return min(-log_p, 1e10 + 2 * abs(highest)), -gradient[free]

    if len(free) and np.isfinite(objective(point[free])[0] + highest):
        options: Any = {"maxfun": _MODE_GRADIENTS, "ftol": 1e-7}
        minimize(objective, point[free], jac=True, method="L-BFGS-B", options=options)
    return best


def _highest_basin(
    target: Target, initial: Initial, known: Floats, held: Ints, rng: np.random.Generator
) -> Floats:
    """By Newton's method from scattered points, which unlike L-BFGS can follow a faint slope."""
    split = Split(target, held, np.setdiff1d(np.arange(target.dim), held))
    if not len(split.latent):
        return known
    points = np.vstack([known, scattered(target, initial, _SCATTERED_PAIRS, rng)])
    section = split.at(np.tile(known[held], (len(points), 1)))
    newton = Newton(Layout.dense(len(split.latent)), np.full(len(split.latent), initial.radius))
    with suppress(TooCostlyError), target.limited_to(target.evaluations_left / 4):
        found = newton.solve(section, points[:, split.latent], 0.3, _NEWTON_STEPS)
        if np.isfinite(found.peak).any():
            return np.asarray(section.points(found.mean[:, None])[np.nanargmax(found.peak)])
    return known
