"""Changes of coordinates that turn a dense Hessian sparse, found from the gradient.

If a program builds h[t] = Σ φ[k] h[t - k] + σ z[t], the Hessian in z is dense. But moving one z
changes the gradient of the earlier ones in a pattern that obeys the same recurrence, which gives
φ. In the series y[t] = Σ φ[k] y[t - k] + z[t] the Hessian is banded.

A constraint on a vector's sum, hard or soft, also makes it dense. Its partial sums are such a
series with φ = 1, and there the constraint touches one coordinate. Every map has determinant 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from stanslr._arrays import Floats, Ints
from stanslr.targets.base import Target, Variable

_SHORTEST = 16
_SHORTEST_SUM = 100  # a shorter vector is as cheap dense
_HIGHEST_ORDER = 4
_WINDOW = 10


@dataclass(frozen=True)
class Recurrence:
    """Series that share their coefficients: `coordinates` has one a row, in time order."""

    coordinates: Ints
    order: int
    weights: Floats | None = None  # for partial sums: z[t] = weight[t]·(y[t] - y[t - 1])

    def coefficients(self, target: Target, points: Floats) -> Floats:
        """φ at each point, from two gradients."""
        if self.weights is not None:
            return np.ones((len(points), 1))
        lagged, following = _equations(_echo(target, points, self.coordinates[-1]), self.order)
        fitted: Floats = (np.linalg.pinv(lagged, rcond=1e-11) @ following[..., None])[..., 0]
        return fitted

    @property
    def _weights(self) -> Floats | float:
        return 1.0 if self.weights is None else self.weights

    def to_innovations(self, points: Floats, phi: Floats) -> None:
        """y to z, in place."""
        points[:, self.coordinates] = _filtered(points[:, self.coordinates], phi) * self._weights

    def pull_back(self, gradients: Floats, phi: Floats) -> None:
        """A gradient in z to the gradient in y, in place."""
        backward = (gradients[:, self.coordinates] * self._weights)[..., ::-1]
        gradients[:, self.coordinates] = _filtered(backward, phi)[..., ::-1]

    def to_series(self, points: Floats, phi: Floats) -> None:
        """z to y, in place."""
        for point, lags in zip(points, phi, strict=True):
            band = np.repeat(np.append(1.0, -lags)[:, None], self.coordinates.shape[1], axis=1)
            innovations = point[self.coordinates] / self._weights
            point[self.coordinates] = lapack.dtbtrs(band, innovations.T, uplo="L")[0].T


def _filtered(series: Floats, phi: Floats) -> Floats:
    innovations = series.copy()
    for k in range(1, phi.shape[1] + 1):
        innovations[..., k:] -= phi[:, k - 1, None, None] * series[..., :-k]
    return innovations


def find_recurrence(target: Target, variable: Variable, point: Floats) -> Recurrence | None:
    """The recurrence that `variable` feeds, if there is one."""
    for series in _arrangements(variable):
        echo = _echo(target, point[None], series[-1])
        if not np.abs(echo[0, _HIGHEST_ORDER + 1]) > 0:
            continue
        if len(series) > 1 and _runs_into(target, point, series[0, -1], series[1, 0]):
            continue
        candidates = (*_autoregressions(series, echo), *_partial_sums(series))
        counts = [_n_responding(target, point, found) for found in candidates]
        if counts and 0 < min(counts) <= max(3 * _HIGHEST_ORDER, series.shape[1] / 5):
            return candidates[int(np.argmin(counts))]
    return None


def _autoregressions(series: Ints, echo: Floats) -> list[Recurrence]:
    for order in range(1, _HIGHEST_ORDER + 1):
        (lagged,), (following,) = _equations(echo, order)
        phi = np.linalg.lstsq(lagged, following)[0]
        if np.abs(lagged @ phi - following).max() < 1e-8 * np.abs(following).max():
            return [Recurrence(series, order)]
    return []


def _partial_sums(series: Ints) -> list[Recurrence]:
    """Plain ones, and those behind the Helmert basis of Stan's `sum_to_zero_vector`."""
    if series.shape[1] < _SHORTEST_SUM:
        return []
    k = np.arange(1.0, series.shape[1] + 1)
    helmert = np.sqrt(k * (k + 1))[::-1]
    helmert /= np.exp(np.log(helmert).mean())
    return [Recurrence(series, 1, np.ones(len(k))), Recurrence(series[:, ::-1], 1, helmert)]


def _arrangements(variable: Variable) -> list[Ints]:
    flat = np.arange(variable.start, variable.start + variable.size)
    ways = [flat[None]]
    if len(variable.shape) == 2 and np.prod(variable.shape) == variable.size:
        grids = [flat.reshape(shape) for shape in {variable.shape, variable.shape[::-1]}]
        ways = [*grids, *(grid.T for grid in grids)]
    return [way for way in ways if way.shape[1] >= _SHORTEST]


def _response(target: Target, points: Floats, coordinate: int) -> Floats:
    moved = points.copy()
    moved[:, coordinate] += 0.5
    gradients = target.evaluate(np.concatenate([moved, points]))[1]
    return gradients[: len(points)] - gradients[len(points) :]


def _echo(target: Target, points: Floats, series: Ints) -> Floats:
    """How the gradient responds, going back in time from a moved coordinate."""
    moved = max(len(series) // 2, _WINDOW + _HIGHEST_ORDER)
    return _response(target, points, series[moved])[:, series[moved - _WINDOW : moved][::-1]]


def _equations(echo: Floats, order: int) -> tuple[Floats, Floats]:
    lags = [echo[:, order - k : _WINDOW - k] for k in range(1, order + 1)]
    return np.stack(lags, axis=-1), echo[:, order:]


def _runs_into(target: Target, point: Floats, end: int, start: int) -> bool:
    return bool(_response(target, point[None], start)[0, end] != 0)


def _n_responding(target: Target, point: Floats, found: Recurrence) -> int:
    """How many gradients in a series change when one y moves."""
    series, phi = found.coordinates[-1], found.coefficients(target, point[None])
    move = np.zeros((1, len(point)))
    move[0, series[3 * len(series) // 4]] = 0.5
    found.to_innovations(move, phi)
    gradients = target.evaluate(np.concatenate([point + move, point[None]]))[1]
    change = gradients[:1] - gradients[1:]
    found.pull_back(change, phi)
    along = np.abs(change[0, series])
    return int((along > 1e-10 * along.max()).sum())
