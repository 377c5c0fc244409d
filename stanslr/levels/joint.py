"""The paper's regression for a small map: log p on log q, in all its coefficients at once.

A point gives its value and a slope along each axis of q's noise. Any point will do, whichever q
drew it, and the residuals vanish where q is exact. The cost grows as the square of the
coefficients, so a larger map has only the sweep in `refit`, level by level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from stanslr._arrays import Floats
from stanslr.levels.coefficients import moved, scores
from stanslr.levels.products import Products
from stanslr.levels.transport import Transport
from stanslr.targets.base import Target

LARGEST_JOINT = 16  # coordinates
_LARGEST_CHEAP = 8  # beyond it, a fit takes as long as thousands of ordinary gradients
_FAR_OFF = 3.0  # a misfit that sweeps leave only on a thin, curved ridge
_MOST_ROWS = 2000  # values and slopes; more would cost time and hardly improve q
_COMPARED = 300  # points, to choose between fits
_DIFFERENCE = 1e-5  # in q's noise
_VALUE_WEIGHT = 2.0  # a smooth residual's slopes are about this much larger than itself
_CHANGE_SD = 0.2  # of any coefficient, a priori
_OUTLYING = 5.0  # times the median squared residual, from which a point loses weight
_STEPS, _SHORTENINGS = 8, 3
_SETTLED = 0.9  # of the loss, which a step must get below to earn another


class Evaluated(NamedTuple):
    """One point a row. Where there are too many, the last are used."""

    points: Floats
    log_p: Floats
    gradients: Floats


class _Stencil(NamedTuple):
    """The points, and then their neighbours along each axis in turn."""

    points: Floats
    log_p: Floats  # (value or slope, points)
    weights: Floats


def is_worthwhile(target: Target, transport: Transport, misfit: float = 0.0) -> bool:
    """Whether the evaluations that it saves are likely to outweigh its own time."""
    if transport.is_computed:
        return False
    if any(level.sites for level in transport.regressed):
        return False  # a funnel's neck holds few points, and a robust fit would give it up
    has_products = any(level.parents.products for level in transport.regressed)
    is_needed = target.has_solver or has_products or misfit > _FAR_OFF
    return target.dim <= (LARGEST_JOINT if is_needed else _LARGEST_CHEAP)


def fit_jointly(swept: Transport, last: Transport, evaluated: Evaluated) -> Transport:
    """A sweep gives new units but forgets the products, so the last map may be the better start."""
    fitted = _descended(swept, evaluated)
    if _distance(last, evaluated) < _distance(fitted, evaluated):
        return _descended(last, evaluated)
    return fitted


def _descended(transport: Transport, evaluated: Evaluated) -> Transport:
    """Levenberg and Marquardt's steps on Cauchy's robust loss."""
    data = _with_neighbours(transport, *evaluated)
    transport = _with_products(transport, data.points[: len(data.weights)], data.weights)
    residuals, total = _residuals(transport, data), np.zeros(1)
    for _ in range(_STEPS):
        squares = np.square(residuals).sum(axis=0)
        typical = _OUTLYING * np.median(squares) + 1e-12
        weights = data.weights / (1 + squares / typical)
        loss = data.weights @ np.log1p(squares / typical)
        normal, right = _normal_equations(transport, data.points, residuals, weights)
        ridge = weights @ squares / weights.sum() / len(residuals) / _CHANGE_SD**2
        for attempt in range(_SHORTENINGS):
            damping = ridge * 10**attempt + 1e-10 * 1000**attempt * normal.diagonal() + 1e-300
            root = cho_factor(normal + np.diag(damping), check_finite=False)
            step = cho_solve(root, right - ridge * total, check_finite=False)
            left = _residuals(trial := moved(transport, step), data)
            if (new := data.weights @ np.log1p(np.square(left).sum(axis=0) / typical)) < loss:
                transport, residuals, total = trial, left, total + step
                break
        if not new < _SETTLED * loss:
            break
    return transport


def _distance(transport: Transport, evaluated: Evaluated) -> float:
    """How far log p - log q strays from its usual level, at most of the latest points."""
    points, log_p, _ = (part[-_COMPARED:] for part in evaluated)
    noise, log_det, _ = transport.invert(points)
    ratios = np.nan_to_num(log_p + log_det + np.square(noise).sum(axis=0) / 2, nan=np.inf)
    ratios = ratios[np.isfinite(log_p)]
    return float(np.quantile(np.abs(ratios - np.median(ratios)), 0.8)) if len(ratios) else 0.0


def _with_neighbours(
    transport: Transport, points: Floats, log_p: Floats, gradients: Floats
) -> _Stencil:
    """Points beyond the posterior's mass count little, or a wall would decide the fit."""
    noise, log_det, _ = transport.invert(points)
    dim, height = len(noise), log_p + log_det
    rows = np.flatnonzero(np.isfinite(height + noise.sum(axis=0)))[-(_MOST_ROWS // (1 + dim)) :]
    if len(rows) <= dim:
        raise np.linalg.LinAlgError("too few points")
    edge = np.quantile(height[rows], 0.75) - 2 - 3 * np.sqrt(dim)  # below 99.9% of a normal
    weights = np.exp(np.minimum(height[rows] - edge, 0) / 2)
    moves = _DIFFERENCE * np.eye(dim, 1 + dim, 1)
    near = transport.push((noise[:, None, rows] + moves[:, :, None]).reshape(dim, -1))[0]
    near = near.reshape(1 + dim, len(rows), dim)
    values = np.einsum("apc,pc->ap", near - near[0], gradients[rows]) / _DIFFERENCE
    values[0] = _VALUE_WEIGHT * log_p[rows]
    return _Stencil(near.reshape(-1, dim), values, weights)


def _with_products(transport: Transport, points: Floats, weights: Floats) -> Transport:
    """The same map, with products that reach as far as these points do."""
    values, levels = transport.features(points[weights > 0.1])[0], transport.regressed
    for index, level in enumerate(levels):
        count = level.parents.n_curved
        if not count:
            continue
        if earlier := level.parents.products:
            products, factors = earlier.rescaled(values[:count])
            on_shared = level.on_shared.copy()
            on_shared[:, -len(factors) :] *= factors
        else:
            products = Products.along(values[:count])
            on_shared = np.pad(level.on_shared, ((0, 0), (0, len(products.at(values[:count, :1])))))
        parents = replace(level.parents, products=products)
        levels[index] = replace(level, parents=parents, on_shared=on_shared)
    return replace(transport, levels=levels)


def _differenced(values: Floats) -> Floats:
    """From values at the points and their neighbours, to values and slopes. In place."""
    values[..., 1:, :] -= values[..., :1, :]
    values[..., 1:, :] /= _DIFFERENCE
    values[..., 0, :] *= _VALUE_WEIGHT
    return values


def _residuals(transport: Transport, data: _Stencil) -> Floats:
    noise, log_det, _ = transport.invert(data.points)
    log_q = -np.square(noise).sum(axis=0) / 2 - log_det
    residuals = data.log_p - _differenced(log_q.reshape(data.log_p.shape))
    residuals = np.nan_to_num(residuals, nan=1e30).clip(-1e30, 1e30)
    residuals[0] -= np.median(residuals[0])  # the normalising constant is unknown
    return np.asarray(residuals)


def _normal_equations(
    transport: Transport, points: Floats, residuals: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    design = _differenced(scores(transport, points).reshape(-1, *residuals.shape))
    design[:, :, ~np.isfinite(design.sum(axis=(0, 1)))] = 0
    design[:, 0] -= (design[:, 0] @ weights / weights.sum())[:, None]
    design *= np.sqrt(weights)
    design = design.reshape(len(design), -1)
    return design @ design.T, design @ (residuals * np.sqrt(weights)).ravel()
