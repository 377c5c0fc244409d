"""A covariance from points and their gradients together."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.support import MOST_GROWTH, Support, moments


def principal_axes(points: Floats, gradients: Floats) -> Floats:
    """Columns A such that A⁻¹·points and A'·gradients are both uncorrelated, with equal variances.

    A A' is the geometric mean of the points' covariance and the inverse of the gradients', as in
    nutpie. The points must be centred and roughly white: a few more of unit variance are imagined.
    """
    prior = np.eye(len(points)) * max(len(points) / points.shape[1], 1e-3)
    root = np.linalg.cholesky(points @ points.T + prior)
    values, vectors = np.linalg.eigh(root.T @ (gradients @ gradients.T + prior) @ root)
    return np.asarray(root @ vectors / np.maximum(values, 1e-14 * values[-1]) ** 0.25)


def covariance_root(points: Floats, gradients: Floats, support: Support) -> Floats:
    """A square root of the posterior's covariance, from centred and roughly white points."""
    axes = principal_axes(points, gradients)
    along, slopes = np.linalg.solve(axes, points), axes.T @ gradients
    if support.from_q:  # each of these axes is then a direction in which q may have to grow
        axes = axes * np.minimum(MOST_GROWTH * along.std(axis=1), 1)
        along, slopes = np.linalg.solve(axes, points), axes.T @ gradients
    if points.shape[1] < 2 * len(points):
        return axes  # too few points to tell noise in the gradients from curvature
    return axes * np.sqrt(support.variance(*moments(along, slopes))[:, 0])
