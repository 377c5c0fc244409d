"""The paper's section 4: four ways to estimate a block's C and g from the same draws.

Each estimates g - Cη, the part due to log p - log q, which vanishes draw by draw at an exact fit.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.paper.blocks_reader import section
from stanslr.paper.experiment import Experiment
from stanslr.paper.families.base import ContinuousFamily, SmallFamily
from stanslr.paper.families.gaussian import Gaussian
from stanslr.paper.families.noise import FixedNoise
from stanslr.paper.families.sparse_gaussian import SparseGaussian
from stanslr.paper.linalg import curvature

DRAWS_PER_PARENT_VALUE = 8
_NATURAL_STEP = 1e-5  # in units of 1 / sd(T)
_CURVATURE_STEP = 1e-3  # in standard deviations


@dataclass(frozen=True)
class Estimate:
    """For each draw and copy, g - Cη and C. No C stands for the rotated system, where C = I."""

    residual: Floats
    c: Floats | None = None


Estimator: TypeAlias = Callable[[Experiment, int], Estimate]
Expectation: TypeAlias = Callable[[Floats, Floats, Mapping[str, Any]], Any]


def analytic(experiment: Experiment, index: int) -> Estimate:
    """Where log p is linear in T, its coefficients are the regression's, with no draw of xᵢ."""
    model, draws = experiment.model, experiment.draws
    exact = model.blocks[index].reader.read(model.target, draws.points)
    return Estimate(exact - draws.naturals[index])


def gradient_and_hessian(experiment: Experiment, index: int) -> Estimate:
    """∇ₘE[f] = E[∇f] and ∇ᵥE[f] = E[∇²f] / 2, for a Gaussian block."""
    block, draws = experiment.model.blocks[index], experiment.draws
    family, natural = block.family, draws.naturals[index]
    assert isinstance(family, Gaussian)
    gradient = experiment.direct_gradient(index)
    entries = _precision_at(experiment, index, draws.points, gradient)
    slope = gradient - family.gradient(natural, block.values(draws.points))
    change = entries - family.precision_entries(natural)
    return Estimate(family.from_curvature(family.centre(natural), slope, change))


def supplied(expectation: Expectation, experiment: Experiment, index: int) -> Estimate:
    """The Hessian estimator with the user's E[f] for the terms f that are not quadratic.

    At variance zero E[f] is f, so its derivatives there are swapped for those at q's variance.
    """
    model = experiment.model
    block, natural = model.blocks[index], experiment.draws.naturals[index]
    family, points = block.family, experiment.draws.points.copy()
    assert isinstance(family, Gaussian)
    mean, variance = family.centre(natural), family.variance(natural)
    block.place(points, mean)
    gradient = model.target.evaluate(points)[1][:, block.coordinates].reshape(mean.shape)
    change = _precision_at(experiment, index, points, gradient) - family.precision_entries(natural)
    expected = _elementwise(expectation, experiment, index, points)
    step = _CURVATURE_STEP * np.sqrt(variance)
    below, at, above = (
        expected(mean + sign * step, variance) - expected(mean + sign * step, 0 * variance)
        for sign in (-1, 0, 1)
    )
    change -= family.diagonal_entries((above - 2 * at + below) / step**2)
    return Estimate(family.from_curvature(mean, gradient + (above - below) / (2 * step), change))


def gradient_only(experiment: Experiment, index: int) -> Estimate:
    """Differentiate the Monte Carlo estimates of E[T] and E[log p], ignoring indirect effects."""
    block, draws = experiment.model.blocks[index], experiment.draws
    family, natural, u = block.family, draws.naturals[index], block.values(draws.points)
    assert isinstance(family, ContinuousFamily | SparseGaussian)
    own = family.gradient(natural, u)
    slope = experiment.gradient(index) - own
    if isinstance(family, SparseGaussian):  # Stein's lemma gives E[∇²f] from E[∇f (u - m)']
        change = family.outer(slope, own)
        return Estimate(family.from_curvature(family.centre(natural), slope, change))
    steps = _NATURAL_STEP / np.sqrt(np.einsum("...kk->...k", family.covariance(natural)))
    before = family.draw(natural, experiment.noise(index))
    moves = [
        family.draw(natural + steps * unit, experiment.noise(index)) - before
        for unit in np.eye(family.n_statistics)
    ]
    sensitivity = np.stack(moves, axis=-2) / steps[..., None]  # ∂u/∂η
    residual = np.einsum("...kd,...d->...k", sensitivity, slope)
    return Estimate(residual, sensitivity @ family.jacobian(u).mT)


def sample_covariance(experiment: Experiment, index: int) -> Estimate:
    """Covariances over several draws of the block for each value of its parents."""
    model, n, each = experiment.model, len(experiment.draws.points), DRAWS_PER_PARENT_VALUE
    block = model.blocks[index]
    draws = experiment.draws.take(np.arange(n).repeat(each))
    model.redraw(experiment.eta, draws, index, FixedNoise(experiment.seed, index, 1))
    residual = (model.target.log_density(draws.points) - draws.log_q.sum(axis=1)).reshape(n, each)
    accepted = np.isfinite(residual)
    count = accepted.sum(axis=1).clip(min=1)

    def centred(values: Floats) -> Floats:
        values = values.reshape(n, each, block.shape[0], -1)
        kept = accepted[..., None, None]
        mean = np.where(kept, values, 0).sum(axis=1) / count[:, None, None]
        return np.where(kept, (values - mean[:, None]) / np.sqrt(each - 1), 0)

    response = centred(np.repeat(residual[..., None], block.shape[0], axis=-1))
    family, u = block.family, block.values(draws.points)
    if isinstance(family, SparseGaussian):
        white = -family.gradient(draws.naturals[index], u)
        slope = (response * centred(white)).sum(axis=1)
        change = -(response * centred(family.outer(white, white))).sum(axis=(1, 2))
        mean = family.centre(experiment.draws.naturals[index])
        return Estimate(family.from_curvature(mean, slope, change))
    assert isinstance(family, SmallFamily)
    design = centred(family.statistics(u))
    return Estimate((response * design).sum(axis=1), np.einsum("nscj,nsck->ncjk", design, design))


ESTIMATORS: dict[str, Estimator] = {
    "analytic": analytic,
    "hessian": gradient_and_hessian,
    "gradient": gradient_only,
    "covariance": sample_covariance,
}


def _precision_at(experiment: Experiment, index: int, points: Floats, gradient: Floats) -> Floats:
    block = experiment.model.blocks[index]
    assert isinstance(block.family, Gaussian)
    held = section(experiment.direct_target(index), block.coordinates, points)
    x, steps = points[:, block.coordinates], _CURVATURE_STEP * block.scale.ravel()
    return curvature.precision(held, block.family.layout, x, gradient.reshape(x.shape), steps)


def _elementwise(
    expectation: Expectation, experiment: Experiment, index: int, points: Floats
) -> Callable[[Floats, Floats], Floats]:
    """The user's function, which sees the variable's own shape, on the block's arrays."""
    target, block = experiment.model.target, experiment.model.blocks[index]
    columns = {v: target.constrain(points, 0, [v.name]) for v in target.variables}
    values = [
        {v.name: rows[row].reshape(v.shape, order="F") for v, rows in columns.items()}
        for row in range(len(points))
    ]
    name = block.form.variables[0]
    # Constraining a ramp shows where each coordinate lands in the variable.
    ramp = points[:1].copy()
    ramp[0, block.coordinates] = np.arange(len(block.coordinates))
    place = target.constrain(ramp, 0, [name]).round().astype(int)
    place = place.reshape(values[0][name].shape, order="F")

    def expected(mean: Floats, variance: Floats) -> Floats:
        means, variances = (a.reshape(len(points), -1) for a in (mean + block.origin, variance))
        result = np.empty(means.shape)
        for row, given in enumerate(values):
            terms = np.asarray(expectation(means[row, place], variances[row, place], given))
            if terms.shape != place.shape:
                raise InputError(
                    f"The expectation for {name!r} must return one term an element, in shape "
                    f"{place.shape}, not {terms.shape}. Do not sum the terms."
                )
            result[row, place] = terms
        return result.reshape(mean.shape)

    return expected
