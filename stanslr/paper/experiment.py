"""One iteration's draws from q, and the residual log p - log q that every estimator regresses."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.paper.blocks import BlockModel
from stanslr.paper.families.base import ContinuousFamily
from stanslr.paper.families.gaussian import Gaussian
from stanslr.paper.families.noise import FixedNoise
from stanslr.targets.base import Target

_OUTLYING = 10.0  # median absolute deviations


class Experiment:
    """Draws on fixed random numbers. What is derived from them is computed once, if asked for."""

    def __init__(
        self, model: BlockModel, eta: Floats, seed: int, n_draws: int, *, with_gradient: bool
    ) -> None:
        self.model, self.eta, self.seed = model, eta, seed
        self.etas = model.split(eta)
        self.draws = model.draw(eta, [self.noise(i) for i in range(len(model.blocks))], n_draws)
        self._with_gradient = with_gradient
        self._scores: dict[int, Floats] = {}
        self._indirect_effects: dict[int, Floats] = {}

    def noise(self, index: int) -> FixedNoise:
        """The random numbers of one block, from their beginning."""
        return FixedNoise(self.seed, index)

    @cached_property
    def _evaluated(self) -> tuple[Floats, Floats]:
        target, points = self.model.target, self.draws.points
        if self._with_gradient:
            return target.evaluate(points)
        return target.log_density(points), np.zeros(points.shape)

    @cached_property
    def residual(self) -> Floats:
        return np.asarray(self._evaluated[0] - self.draws.log_q.sum(axis=1))

    @property
    def accepted(self) -> Bools:
        return np.isfinite(self.residual)

    @cached_property
    def trust(self) -> Floats:
        """1, but less for a draw whose residual lies far below the rest.

        Such a draw comes from a conditional that is all but improper. That is the conditional's
        fault, and a parent that took the draw at face value would be thrown far off.
        """
        if not self.accepted.any():
            return np.ones(len(self.residual))
        shortfall = np.median(self.residual[self.accepted]) - self.residual
        limit = _OUTLYING * (np.median(np.abs(shortfall[self.accepted])) + 0.5)
        return np.asarray(np.square(limit / np.fmax(shortfall, limit)))

    def direct_gradient(self, index: int) -> Floats:
        """∂(log p - log q of the children)/∂xᵢ, ignoring how xᵢ moves the children's draws."""
        model, draws = self.model, self.draws
        gradient = self._evaluated[1].copy()
        for child in model.children(index):
            if child not in self._scores:
                self._scores[child] = model.blocks[child].parent_score(
                    self.etas[child], draws.points, draws.naturals[child], draws.kept[child]
                )
            gradient[:, model.blocks[child].given] -= self._scores[child]
        block = model.blocks[index]
        return gradient[:, block.coordinates].reshape(len(gradient), *block.origin.shape)

    def gradient(self, index: int) -> Floats:
        """The direct gradient, plus the indirect effects that run through interaction terms.

        Without those, an interaction that overshoots makes its parent's curvature negative.
        """
        model, block = self.model, self.model.blocks[index]
        gradient = self.direct_gradient(index)
        for child in model.children(index):
            if block.form.name in model.forms[child].interactions:
                gradient += self._indirect(child)[:, block.coordinates].reshape(gradient.shape)
        return gradient

    def _indirect(self, index: int) -> Floats:
        if index in self._indirect_effects:
            return self._indirect_effects[index]
        block, draws = self.model.blocks[index], self.draws
        family, natural, u = block.family, draws.naturals[index], block.values(draws.points)
        effects = self._indirect_effects[index] = np.zeros(draws.points.shape)
        if isinstance(family, ContinuousFamily | Gaussian):
            slope = self.gradient(index) - family.gradient(natural, u)
            before, kept = family.draw(natural, self.noise(index)), draws.kept[index][..., None]
            for coordinate, step, change in block.interaction_moves(self.etas[index], draws.points):
                move = family.draw(natural + kept * change, self.noise(index)) - before
                effects[:, coordinate] = (slope * move).sum(axis=(1, 2)) / step
        return effects

    def direct_target(self, index: int) -> Target:
        """The function whose gradient `direct_gradient` is, to evaluate at other points."""
        return _LessChildren(self, index) if self.model.children(index) else self.model.target


class _LessChildren(Target):
    def __init__(self, experiment: Experiment, index: int) -> None:
        model = experiment.model
        self._target, self.dim, self.variables = model.target, model.target.dim, ()
        self._children = [(model.blocks[i], experiment.etas[i]) for i in model.children(index)]

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = self._target.evaluate(points)
        for block, eta in self._children:
            natural, kept = block.natural(eta, points)
            values -= block.log_density(natural, points)
            gradients[:, block.given] -= block.parent_score(eta, points, natural, kept)
        return values, gradients

    def coordinate_name(self, index: int) -> str:
        return self._target.coordinate_name(index)

    def column_names(self, keep: Sequence[str] | None = None) -> tuple[str, ...]:
        return self._target.column_names(keep)

    def constrain(self, points: Floats, seed: int, keep: Sequence[str] | None = None) -> Floats:
        return self._target.constrain(points, seed, keep)

    def unconstrain(self, values: Mapping[str, Any], fallback: Floats) -> Floats:
        return self._target.unconstrain(values, fallback)
