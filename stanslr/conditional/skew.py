"""Each latent's departure from the normal, by the paper's regression on a design of q's own noise.

The slope of log p - log q in a coordinate's noise is regressed on Hermite's polynomials of that
noise. To displace the noise by the k-th of them changes the slope by k + 1 times the same one.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial, ndtri

from stanslr._arrays import Floats
from stanslr.levels.level import batches
from stanslr.levels.shape import KNOTS, Shape
from stanslr.levels.shrinkage import shrink
from stanslr.levels.transport import Transport
from stanslr.targets.base import Target

_POINTS, _DEGREE = 24, 3
_MOST_PASSES, _PAYING = 3, 3.0  # another follows while the fitted part is so many times the rest
_NEGLIGIBLE = 0.01  # in the variance of log p - log q


def with_skews(target: Target, transport: Transport, rng: np.random.Generator) -> Transport:
    """The globals stay at their centre. Their own shapes are learned from draws."""
    values = ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
    values /= values.std()
    design = hermite_e.hermevander(values, _DEGREE)
    sizes = np.sqrt(np.linalg.inv(design.T @ design).diagonal())  # of each coefficient's error
    orders, first = np.arange(_DEGREE + 1), transport.n_leading
    at_zero = hermite_e.hermevander(0.0, _DEGREE).T
    slopes = np.pad(hermite_e.hermevander(KNOTS, _DEGREE - 1), ((0, 0), (1, 0))) * orders
    to_step = np.hstack([at_zero, slopes.T]) / (orders[:, None] + 1)
    for _ in range(_MOST_PASSES):
        if not np.isfinite((forces := _forces(target, transport, values, rng)).sum()):
            break
        fitted = forces @ np.linalg.pinv(design).T
        noise = np.square(forces - fitted @ design.T).sum(axis=1) / (_POINTS - len(orders))
        fitted = shrink(fitted / sizes, noise) * sizes
        step = np.pad(fitted @ to_step, ((first, 0), (0, 0)))
        moved = transport.shape.after(step)
        transport = replace(transport, shape=Shape(moved[:, :1], moved[:, 1:]))
        explained = np.square(fitted).sum(axis=0) @ (factorial(orders) / (orders + 1))
        if explained < max(_PAYING * noise.sum(), _NEGLIGIBLE):
            break
    return transport


def _forces(
    target: Target, transport: Transport, values: Floats, rng: np.random.Generator
) -> Floats:
    """By latent, the slope where its noise takes each value. Each takes them in its own order."""
    first = transport.n_leading
    turns = rng.permuted(np.tile(np.arange(len(values)), (target.dim - first, 1)), axis=1)
    forces = np.empty(turns.shape)
    for part in batches(len(values), target.dim):
        noise = np.pad(values[turns[:, part]], ((first, 0), (0, 0)))
        points, _, tape = transport.push(noise)
        log_p, gradients = target.evaluate(points)
        force = transport.pull_back(tape, gradients) + noise + 0 * log_p
        np.put_along_axis(forces, turns[:, part], force[first:], axis=1)
    return forces
