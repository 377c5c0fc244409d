"""A covariance from points and their gradients together."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.levels.shape import gradient_weight


def blended_variance(second: Floats, cross: Floats, weight: Floats) -> Floats:
    """From the points' variance and minus their covariance with the gradient.

    The second is 1 in expectation under the posterior (Stein's identity), so any weight gives the
    posterior's variance. A weight of 1 gives a normal's variance exactly, from any points.
    """
    return np.asarray(second / (1 - weight + weight * cross))


def principal_axes(points: Floats, gradients: Floats) -> Floats:
    """Columns A such that A⁻¹·points and A'·gradients are both uncorrelated, with equal variances.

    A A' is the geometric mean of the points' covariance and the inverse of the gradients', as in
    nutpie. The points must be centred and roughly white: a few more of unit variance are imagined.
    """
    prior = np.eye(len(points)) * max(len(points) / points.shape[1], 1e-3)
    root = np.linalg.cholesky(points @ points.T + prior)
    values, vectors = np.linalg.eigh(root.T @ (gradients @ gradients.T + prior) @ root)
    return np.asarray(root @ vectors / np.maximum(values, 1e-14 * values[-1]) ** 0.25)


def covariance_root(points: Floats, gradients: Floats) -> Floats:
    """A square root of the posterior's covariance, from centred and roughly white points."""
    axes = principal_axes(points, gradients)
    along, slopes = np.linalg.solve(axes, points), axes.T @ gradients
    if points.shape[1] < 2 * len(points):
        return axes  # too few points to tell noise in the gradients from curvature
    second, cross = np.square(along).mean(axis=1), -(along * slopes).mean(axis=1)
    return axes * np.sqrt(blended_variance(second, cross, gradient_weight(along, slopes)[:, 0]))
