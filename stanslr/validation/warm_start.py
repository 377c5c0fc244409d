"""Starting values and a metric for NUTS, as `CmdStanModel.sample` takes them."""

from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.results.record import Record
from stanslr.results.variables import Layout
from stanslr.validation.arguments import at_least

_DRAWS_A_DIMENSION = 5  # with fewer, a sample covariance is mostly noise


def create_inits(
    record: Record, seed: int | None = None, chains: int = 4
) -> dict[str, Any] | list[dict[str, Any]]:
    """A different draw of the parameters for each chain; for one chain, the dict alone."""
    chains = at_least(1, "chains", chains)
    target, rng = record.target, np.random.default_rng(seed)
    names = [variable.name for variable in target.variables if variable.size]
    layout, values = Layout(record.column_names), record.sample.values
    if not set(names) <= set(layout.names):
        layout = Layout(target.column_names(names))
        values = target.constrain(record.sample.whole_points, 0, names)
    if chains > len(values):
        raise InputError(
            f"This fit holds every parameter for only {len(values)} draws, not {chains}. "
            "Ask for fewer chains, or fit with more draws and without keep=."
        )
    rows = values[rng.choice(len(values), chains, replace=False)]
    inits = [{name: layout.extract(name, row) for name in names} for row in rows]
    return inits[0] if chains == 1 else inits


def inv_metric(record: Record, dense: bool = False) -> Floats:
    """The variances of the unconstrained coordinates, or their covariance matrix."""
    sample, dim = record.sample, len(record.sample.variance)
    if len(sample.values) < 2 or not np.all((sample.variance > 0) & (sample.variance < np.inf)):
        raise InputError("These draws give no usable variances. Fit with more draws, or refine.")
    if not dense:
        return sample.variance.copy()
    if len(sample.watched) < dim:
        raise InputError(f"{dim:,} dimensions are too many for a dense metric. Use dense=False.")
    return with_scales(correlation(sample.watched_points), sample.variance)


def correlation(points: Floats) -> Floats:
    """Positive definite, by shrinking as far as the number of points requires."""
    n, dim = points.shape
    centred = points - points.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=0).clip(min=1e-300)
    shrinkage = max(1 - n / (_DRAWS_A_DIMENSION * dim), 1e-10) if dim else 0.0
    matrix = (1 - shrinkage) * (unit.T @ unit)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix)


def with_scales(correlations: Floats, variance: Floats) -> Floats:
    scales = np.sqrt(variance)
    covariance: Floats = correlations * np.outer(scales, scales)
    return (covariance + covariance.T) / 2  # Stan checks symmetry with an absolute tolerance
