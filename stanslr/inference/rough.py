"""A mean-field fit for when the default q would cost more than sampling: a start for refinement."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.conditional import Conditional
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.interpolant import Interpolant
from stanslr.approximation.laplace import Newton
from stanslr.approximation.top import Top
from stanslr.inference.initial import Initial
from stanslr.structure.layout import Layout
from stanslr.structure.split import Split
from stanslr.targets.base import Target

_STEPS = 600
_FIRST_RATE = 0.1


def fit_roughly(target: Target, initial: Initial, rng: np.random.Generator) -> Hierarchical:
    """Adam on each coordinate's mean and log sd, which asks nothing of the Hessian."""
    eta = np.stack([initial.point, np.full(target.dim, np.log(initial.radius / 3))])
    momentum, power = np.zeros_like(eta), np.zeros_like(eta)
    for t in range(1, _STEPS + 1):
        offset = np.exp(eta[1]) * rng.standard_normal(target.dim)
        values, (up, down) = target.evaluate(np.stack([eta[0] + offset, eta[0] - offset]))
        if not np.isfinite(values).all():
            eta[1] -= 0.1
            continue
        gradient = np.stack([(up + down) / 2, (up - down) / 2 * offset + 1]).clip(-1e100, 1e100)
        momentum += 0.2 * (gradient - momentum)
        power += max(0.05, 1 / t) * (np.square(gradient) - power)
        eta += _FIRST_RATE * (1 - t / _STEPS) * momentum / (np.sqrt(power) + 1e-300)
    return _diagonal_gaussian(target, eta[0], eta[1])


def _diagonal_gaussian(target: Target, mean: Floats, log_sd: Floats) -> Hierarchical:
    top, nothing, everything = Top.empty(), np.empty(0, int), np.arange(target.dim)
    newton = Newton(Layout(everything, np.ones((target.dim, 1), bool)), np.exp(log_sd))
    constant = Interpolant.constant(mean[None], newton.factorize(np.exp(-2 * log_sd)[None]))
    split = Split(target, nothing, everything)
    return Hierarchical(
        nothing, top, Conditional(split, newton, top.frame, mean[None], None, constant)
    )
