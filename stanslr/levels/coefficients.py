"""A small map's coefficients as one vector: the derivative of log q in each, and a step in all."""

from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.coupling import DenseCoupling
from stanslr.levels.regressed import Evaluation, Regressed
from stanslr.levels.shape import KNOTS, Shape
from stanslr.levels.transport import Transport

_NUDGE = 1e-4  # of a knot's log slope


def scores(transport: Transport, points: Floats) -> Floats:
    """By coefficient and point, in the order in which `moved` takes them."""
    noise, _, tape = transport.invert(points)
    low_rank, shape = transport.low_rank, transport.shape
    along = (1 / low_rank.stretch - 1) * (low_rank.directions.T @ noise)
    by_w = (noise + low_rank.directions @ along) / low_rank.diagonal
    pull = (by_w + tape.log_slope_rate) * np.exp(-tape.log_slope)  # minus the derivative in ε
    found: list[Floats] = [pull]
    w = low_rank.push(noise)
    epsilon, log_slope, _ = shape.forward(w)
    for knot in np.eye(len(KNOTS)) * _NUDGE:
        other = Shape(shape.median, shape.log_slopes + knot).forward(w)
        found.append((pull * (other[0] - epsilon) - (other[1] - log_slope)) / _NUDGE)
    for level, at in zip(transport.regressed, tape.levels, strict=True):
        found += _level_scores(level, at, tape.features, pull[level.rows])
    return np.concatenate([score.reshape(-1, len(points)) for score in found])


def moved(transport: Transport, step: Floats) -> Transport:
    done = 0

    def take(rows: int, columns: int) -> Floats:
        nonlocal done
        return step[done : (done := done + rows * columns)].reshape(rows, columns)

    shape, dim, levels = transport.shape, len(transport.width), []
    shape = Shape(shape.median + take(dim, 1), shape.log_slopes + take(len(KNOTS), dim).T)
    for level in transport.regressed:
        on_shared, coupling = level.on_shared.reshape(4, level.size, -1).copy(), level.coupling
        for table, width in zip(on_shared, _free_widths(level), strict=True):
            table[:, :width] += take(level.size, width)
        if isinstance(coupling, DenseCoupling):
            factor, below = np.linalg.inv(coupling.inverse), np.tril_indices(level.size, -1)
            factor[below] += take(len(below[0]), 1)[:, 0]
            coupling = DenseCoupling(np.tril(np.linalg.inv(factor)))
        stacked = on_shared.reshape(level.on_shared.shape)
        levels.append(replace(level, on_shared=stacked, coupling=coupling))
    return replace(transport, levels=levels, shape=shape)


def _free_widths(level: Regressed) -> list[int]:
    """How many shared features are free in the location, log scale, log factor and offset."""
    linear, curved = 1 + level.parents.n_globals, level.parents.n_curved
    product = [1 + curved, linear] if curved else [0, 0]
    return [level.on_shared.shape[1], linear + curved, *product]


def _level_scores(level: Regressed, at: Evaluation, features: Floats, pull: Floats) -> list[Floats]:
    by_location, shared = pull / at.multipliers[0], level.parents.shared(features)
    by = [by_location, by_location * at.parts[0] - 1]
    by += [by_location * at.parts[1], by_location * at.multipliers[1]]
    found = [own[:, None] * shared[:n] for own, n in zip(by, _free_widths(level), strict=True)]
    if isinstance(level.coupling, DenseCoupling):
        later, earlier = np.tril_indices(level.size, -1)
        found.append(-by_location[later] * features[0, level.rows][earlier])
    return found
