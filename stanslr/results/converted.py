"""A program seen in the coordinates of another Stan, in which a saved q was fitted.

Stan 2.37 changed the map from free coordinates to a simplex. Both maps have the Jacobian ∏x up to
a constant, so passing from one to the other changes the log density by a constant alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from stanslr._arrays import Floats
from stanslr.paper.families.simplex import IsometricLogRatio, SimplexTransform, StickBreaking
from stanslr.targets.base import Variable
from stanslr.targets.stan import StanTarget


@dataclass(frozen=True)
class Simplexes:
    """A variable's simplexes, with the map that this Stan uses and the one that it does not."""

    variable: Variable
    own: SimplexTransform
    other: SimplexTransform

    def of(self, points: Floats) -> Floats:
        return points[:, self.variable.coordinates].reshape(len(points), self.count, self.own.width)

    def put(self, points: Floats, values: Floats) -> None:
        points[:, self.variable.coordinates] = values.reshape(len(points), self.variable.size)

    @property
    def count(self) -> int:
        return self.variable.size // self.own.width


def find_simplexes(target: StanTarget) -> list[Simplexes]:
    """By their values at one point, so that neither the source nor Stan's version is needed."""
    point, found = 0.5 * np.cos(np.arange(1.0, target.dim + 1))[np.newaxis], []
    for variable in target.variables:
        width = variable.shape[-1] - 1 if variable.shape else 0
        if not variable.size or variable.size != np.prod(variable.shape[:-1]) * width:
            continue
        values = target.constrain(point, 0, [variable.name]).reshape(variable.shape, order="F")
        maps = IsometricLogRatio(width), StickBreaking(width)
        for own, other in (maps, maps[::-1]):
            simplexes = Simplexes(variable, own, other)
            expected = np.exp(own.log_simplex(simplexes.of(point)))
            if np.allclose(values.ravel(), expected.ravel(), rtol=1e-8, atol=0):
                found.append(simplexes)
    return found


class ConvertedTarget(StanTarget):
    """Takes and gives points in the other Stan's coordinates; all else is the wrapped target's."""

    def __init__(self, target: StanTarget, simplexes: Sequence[Simplexes]) -> None:
        self.__wrapped__, self._simplexes = target, simplexes
        self._log_jacobian = sum(
            s.count * (s.other.log_jacobian_constant - s.own.log_jacobian_constant)
            for s in simplexes
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    @property
    def n_evaluations(self) -> int:
        return self.__wrapped__.n_evaluations

    @n_evaluations.setter
    def n_evaluations(self, count: int) -> None:
        self.__wrapped__.n_evaluations = count

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = self.__wrapped__.evaluate(self._inward(points))
        with np.errstate(all="ignore"):
            for s in self._simplexes:
                s.put(gradients, _pull_back(s.other, s.of(points), s.of(gradients)))
        values[~np.isfinite(gradients).all(axis=1)] = -np.inf
        gradients[~np.isfinite(values)] = 0.0
        return values + self._log_jacobian, gradients

    def log_density(self, points: Floats) -> Floats:
        return self.__wrapped__.log_density(self._inward(points)) + self._log_jacobian

    def hessian(self, point: Floats) -> Floats:
        rows = self._differences(point, np.eye(self.dim))
        return (rows + rows.T) / 2

    def hessian_vector_product(self, point: Floats, vector: Floats) -> Floats:
        return self._differences(point, vector[np.newaxis]).ravel()

    def constrain(self, points: Floats, seed: int, keep: Sequence[str] | None = None) -> Floats:
        return self.__wrapped__.constrain(self._inward(points), seed, keep)

    def unconstrain(self, values: Mapping[str, Any], fallback: Floats) -> Floats:
        point = self.__wrapped__.unconstrain(values, self._inward(fallback[np.newaxis])[0])
        return self._outward(point[np.newaxis]).ravel()

    def free_points(self, draws: Floats) -> Floats:
        return self._outward(self.__wrapped__.free_points(draws))

    @np.errstate(all="ignore")
    def _inward(self, points: Floats) -> Floats:
        moved = np.array(points, float)
        for s in self._simplexes:
            s.put(moved, s.own.unconstrain(s.other.log_simplex(s.of(points))))
        return moved

    @np.errstate(all="ignore")
    def _outward(self, points: Floats) -> Floats:
        moved = np.array(points, float)
        for s in self._simplexes:
            s.put(moved, s.other.unconstrain(s.own.log_simplex(s.of(points))))
        return moved


def _pull_back(outer: SimplexTransform, u: Floats, gradient: Floats) -> Floats:
    """The gradient at `outer`'s u from that in the other map's coordinates, by way of log x."""
    log_x = outer.log_simplex(u)
    log_left = np.logaddexp.accumulate(log_x[..., :0:-1], axis=-1)[..., ::-1]  # after each break
    if isinstance(outer, StickBreaking):
        # The log ratios are linear in log x, with the transpose of their inverse as the matrix.
        in_log_x = IsometricLogRatio(outer.width).log_simplex(gradient)
        in_log_x -= in_log_x.mean(axis=-1, keepdims=True)
        later, logit = -np.cumsum(in_log_x[..., :-1], axis=-1), log_x[..., :-1] - log_left
        return np.asarray(in_log_x[..., :-1] * expit(-logit) - later * expit(logit))
    in_log_x = np.zeros_like(log_x)
    in_log_x[..., :-1] = gradient
    in_log_x[..., 1:] -= np.exp(log_x[..., 1:]) * np.cumsum(gradient * np.exp(-log_left), axis=-1)
    return outer.unconstrain(in_log_x)
