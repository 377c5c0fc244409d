"""The fixed point ηᵢ = Cᵢ⁻¹gᵢ of every block, for the optimizers to drive."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.paper.blocks import BlockModel
from stanslr.paper.blocks_conditional import Conditional
from stanslr.paper.choice import Choice
from stanslr.paper.estimators import DRAWS_PER_PARENT_VALUE, Estimate
from stanslr.paper.experiment import Experiment
from stanslr.paper.families.base import SmallFamily
from stanslr.paper.families.sparse_gaussian import SparseGaussian
from stanslr.targets.custom import PythonTarget

SHRINKAGE = 0.03  # on an interaction term, relative to the information in its regressor
_STIFFNESS = 1e-9  # holds η where the draws say nothing, as for a category never drawn
_INTERACTION_STIFFNESS = 0.5  # shortens noisy steps, and leaves the fixed point where it is
_DRAWS_PER_INTERACTION = 4


@dataclass(frozen=True)
class System:
    """One block's C and g, and the expectation of C's part without interactions.

    Either C is (copies, features × statistics, the same) and g has one column, or the system is
    rotated: every statistic then has a column of g, and all share one C over the features.
    """

    c: Floats
    g: Floats
    metric: Floats


@dataclass(frozen=True)
class BlockStatistics:
    systems: list[System]
    eta: Floats  # where the latest draws were made
    residual_variance: float


class BlockRegression:
    """Implements `Regression` for a block model."""

    def __init__(self, model: BlockModel, choices: list[Choice], *, precondition: bool) -> None:
        self.model, self._choices, self._precondition = model, choices, precondition
        self._with_gradient = any(choice.name in ("hessian", "gradient") for choice in choices)
        self.n_min = max(map(_least_draws, model.blocks, choices))

    def estimate(self, eta: Floats, seed: int, n_draws: int) -> BlockStatistics:
        model = self.model
        if isinstance(model.target, PythonTarget) and model.target.is_stream:
            model.target.next_batch()
        experiment = Experiment(model, eta, seed, n_draws, with_gradient=self._with_gradient)
        systems = [
            self._system(experiment, index, choice.estimator(experiment, index))
            for index, choice in enumerate(self._choices)
        ]
        residual = experiment.residual[experiment.accepted]
        variance = float(residual.var(ddof=1)) if len(residual) > 1 else np.nan
        return BlockStatistics(systems, eta, variance)

    def blend(self, old: BlockStatistics, new: BlockStatistics, weight: float) -> BlockStatistics:
        def mix(a: Floats, b: Floats) -> Floats:
            return (1 - weight) * a + weight * b

        systems = [
            System(mix(a.c, b.c), mix(a.g, b.g), b.metric)
            for a, b in zip(old.systems, new.systems, strict=True)
        ]
        return BlockStatistics(systems, new.eta, new.residual_variance)

    def solve(self, statistics: BlockStatistics, eta: Floats) -> Floats:
        parts = zip(self.model.blocks, statistics.systems, self.model.split(eta), strict=True)
        try:
            return np.concatenate([_solve(*part).ravel() for part in parts])
        except np.linalg.LinAlgError:
            return np.full(len(eta), np.nan)

    def inner(self, statistics: BlockStatistics, a: Floats, b: Floats) -> float:
        """Blocks count equally, or a thousand latents would hide their hyperparameters' steps."""
        model = self.model
        parts = zip(model.blocks, *map(model.split, (statistics.eta, a, b)), strict=True)
        products = [
            block.family.mean_product(eta[0], left, right) / block.n_features
            for block, eta, left, right in parts
        ]
        return float(np.mean(products))

    def is_proper(self, eta: Floats) -> bool:
        parts = zip(self.model.blocks, self.model.split(eta), strict=True)
        return all(block.is_proper(own[0]).all() for block, own in parts)

    def residual_variance(self, statistics: BlockStatistics) -> float:
        return statistics.residual_variance

    def _system(self, experiment: Experiment, index: int, estimate: Estimate) -> System:
        """Average a block's estimates over the draws, with each feature as a factor of T."""
        block, eta = self.model.blocks[index], experiment.etas[index]
        family, residual, c = block.family, estimate.residual, estimate.c
        weighted = isinstance(family, SmallFamily) and len(block.given) and not self._precondition
        if c is None and weighted and isinstance(family, SmallFamily):
            c = family.covariance(experiment.draws.naturals[index])
            residual = np.einsum("...jk,...k->...j", c, residual)
        if any(block.form.name in form.parents for form in self.model.forms):
            residual = residual * experiment.trust[:, None, None]
        kept = experiment.draws.kept[index][..., None]
        if block.form.interactions and (kept < 1).any():
            # A shift that was cut short is an error of the regression too, or it grows unchecked.
            cut = (experiment.draws.naturals[index] - eta[0]) * (1 - 1 / kept.clip(min=1e-3))
            residual = residual + (cut if c is None else np.einsum("...jk,...k->...j", c, cut))
        usable = experiment.accepted & _finite_rows(residual)
        if c is not None:
            usable &= _finite_rows(c)
        features, residual = block.features(experiment.draws.points[usable]), residual[usable]
        weights = features / len(features) if len(features) else features
        products = weights[:, :, None] * features[:, None]
        nothing_usable = 0.0 if len(features) else np.nan
        if c is None or not isinstance(family, SmallFamily):
            c = products.sum(axis=0)[None]
            g = np.tensordot(weights, residual, (0, 0)).reshape(1, len(eta), -1)
            return System(c, g + c @ eta.reshape(g.shape) + nothing_usable, np.ones((1, 1, 1)))
        c, metric = c[usable], family.covariance(eta[0])
        if self._precondition:
            rotation = _inverse(metric)
            c, residual = rotation @ c, np.einsum("cjk,nck->ncj", rotation, residual)
            metric = np.broadcast_to(np.eye(family.n_statistics), metric.shape)
        copies, size = block.shape[0], block.n_features * family.n_statistics
        c = np.einsum("nfg,ncjk->cfjgk", products, c).reshape(copies, size, size)
        g = np.einsum("nf,ncj->cfj", weights, residual).reshape(copies, size, 1)
        return System(c, g + c @ _by_copy(eta) + nothing_usable, metric)


def _solve(block: Conditional, system: System, eta: Floats) -> Floats:
    """Ridge regression. The penalty fades for a strong interaction, which it would only bias."""
    penalty, stiffness = np.zeros(block.n_features), np.full(block.n_features, _STIFFNESS)
    if not block.form.conjugate_link:
        stiffness[1:] = _INTERACTION_STIFFNESS
        for feature in range(1, block.n_features):
            term = eta[feature : feature + 1]
            penalty[feature] = SHRINKAGE / (1 + block.family.mean_product(eta[0], term, term))
    rotated = system.g.shape[1:] != (eta[:, 0].size, 1)
    current = eta.reshape(system.g.shape) if rotated else _by_copy(eta)

    def spread(by_feature: Floats) -> Floats:
        ridge = np.einsum("fg,cjk->cfjgk", np.diag(by_feature), system.metric)
        return np.asarray(ridge).reshape(system.c.shape)

    c = system.c + spread(penalty)
    stiff = c + spread(stiffness)
    solved = current + _inverse(stiff) @ (system.g - c @ current)
    if rotated:
        return solved.reshape(eta.shape)
    return solved.reshape(block.shape[0], block.n_features, -1).transpose(1, 0, 2)


def _inverse(matrices: Floats) -> Floats:
    """Scaled first, since the statistics have unrelated units."""
    root = np.sqrt(np.abs(np.einsum("...kk->...k", matrices))).clip(min=1e-150)
    units = root[..., :, None] * root[..., None, :]
    return np.asarray(np.linalg.inv(matrices / units) / units)


def _by_copy(eta: Floats) -> Floats:
    return eta.transpose(1, 0, 2).reshape(eta.shape[1], -1, 1)


def _finite_rows(values: Floats) -> Bools:
    return np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))


def _least_draws(block: Conditional, choice: Choice) -> int:
    """The block's n_min: enough equations for its unknowns."""
    if block.form.interactions and not block.form.conjugate_link:
        return _DRAWS_PER_INTERACTION * block.n_features
    if choice.name in ("analytic", "hessian"):
        return block.n_features
    if isinstance(block.family, SparseGaussian):
        return block.n_features * (block.family.layout.n_colours + 1)
    equations = block.origin.shape[1] if choice.name == "gradient" else DRAWS_PER_PARENT_VALUE - 1
    return block.n_features * -(-block.family.n_statistics // equations)
