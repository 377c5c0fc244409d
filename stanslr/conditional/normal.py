"""The normal that best fits the latents at one value of the scales.

As in the paper's regression, its precision is the mean Hessian over its own draws, and its mean
leaves their mean gradient zero. The draws are a few pairs of fixed signs, so all of it is smooth in
the scales.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from stanslr._arrays import Floats
from stanslr.conditional.hessian import Hessians
from stanslr.conditional.latents import Evaluated, Given, Latents
from stanslr.linalg.root import Precision, Root

_PAIRS = (4, 8)
_EXACT = 1e-8  # a misfit that rounding explains
_NEAR, _ROUGHLY, _CLOSELY = 3.0, 0.1, 1e-2  # the squared step, in sd, at which the mean has settled
_MOST_STEPS, _BACKTRACKS, _MOST_HESSIANS = 12, 8, 3
_DAMPINGS = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 2.0)  # of the diagonal, tried in turn


@dataclass(frozen=True)
class Normal:
    given: Given
    mean: Floats  # a column
    root: Root
    log_diagonal: Floats  # of the precision
    at_draws: Evaluated
    misfit: float  # the mean square of the slope of log p - log q in a coordinate's noise

    @property
    def bound(self) -> float:
        """On the scales' log marginal density."""
        return float(self.at_draws.log_p.mean()) + self.root.log_det

    @property
    def slope(self) -> Floats:
        """Of that bound. The normal is at its best, so its own change adds nothing."""
        return np.asarray(self.at_draws.by_scales.mean(axis=1))


class _Place(NamedTuple):
    mean: Floats
    at_draws: Evaluated
    shortfall: float = np.inf  # the squared step that is left, in sd


class Solver:
    """Raises `LinAlgError` where the latents are far from normal."""

    def __init__(self, hessians: Hessians, rng: np.random.Generator) -> None:
        self.latents, self._hessians = hessians.latents, hessians
        self._noise = _paired_signs(self.latents, rng)

    def first(self, given: Given, mean: Floats) -> Normal:
        """Each normal's Hessian is taken at the draws of the last, so a few must pass."""
        normal = self._from_one_hessian(given, mean)
        for _ in range(2 * (normal.misfit > _EXACT)):
            normal = self._fitted(given, normal.mean, normal.root)
        return normal

    def at(self, scales: Floats, near: Normal) -> Normal:
        given = Given(self.latents, scales, near.given.near)
        if near.misfit > _EXACT:
            return self._fitted(given, near.mean, near.root)
        return self._from_one_hessian(given, near.mean)

    def draw(self, at: Normal) -> Floats:
        """A typical point of the program at its scales."""
        return np.asarray(at.given.points(at.mean + at.root.times(self._noise[:, :1]))[0])

    def _from_one_hessian(self, given: Given, mean: Floats) -> Normal:
        """It is right if the latents are exactly normal."""
        precision = self._hessians.mean_at(given, mean, given.evaluate(mean).by_latents)
        return self._about(given, mean, precision, self._root_of(precision))

    def _fitted(self, given: Given, mean: Floats, root: Root) -> Normal:
        """The last root guides the mean. Where it is a poor guide, the next is a better one."""
        for _ in range(_MOST_HESSIANS):
            pair = root.times(self._noise[:, :2])
            mean, evaluated, shortfall = _climbed(given, mean, pair, root, _ROUGHLY)
            precision = self._hessians.mean_at(given, mean + pair, evaluated.by_latents)
            root = self._root_of(precision)
            if shortfall < _NEAR:
                break
        return self._about(given, mean, precision, root)

    def _about(self, given: Given, mean: Floats, precision: Precision, root: Root) -> Normal:
        mean, evaluated, _ = _climbed(given, mean, root.times(self._noise), root, _CLOSELY)
        misfit = (root.transposed_times(evaluated.by_latents) + self._noise).var(axis=1).mean()
        log_diagonal = np.log(np.abs(precision.sparse.diagonal()))
        return Normal(given, mean, root, log_diagonal, evaluated, float(misfit))

    def _root_of(self, precision: Precision) -> Root:
        from scipy.sparse import diags_array

        diagonal = diags_array(np.abs(precision.sparse.diagonal()))
        for damping in _DAMPINGS:
            damped = precision.sparse + damping * diagonal if damping else precision.sparse
            try:
                return Root.of(precision._replace(sparse=damped), self._hessians.n_core)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the latents' precision is far from positive definite")


def _paired_signs(latents: Latents, rng: np.random.Generator) -> Floats:
    """Noise for the draws, with each beside its opposite.

    One variable's wide direction times another's tight one would swamp the scales' slope. So each
    variable takes its own columns of a Hadamard matrix, and such products cancel.
    """
    owners = np.unique(latents.owners[latents.n_fixed :], return_inverse=True)[1]
    count, size = int(owners.max()) + 1, len(latents.order)
    pairs = _PAIRS[count >= _PAIRS[0]]
    turns = rng.integers(max((pairs - 1) // count, 1), size=len(owners))
    columns = np.pad(1 + (owners + count * turns) % (pairs - 1), (latents.n_fixed, 0))
    signs = hadamard(pairs)[columns] * rng.choice([-1.0, 1.0], (size, 1))
    return np.stack([signs, -signs], axis=2).reshape(size, -1)


def _climbed(given: Given, mean: Floats, draws: Floats, root: Root, tolerance: float) -> _Place:
    """L-BFGS on the mean log density of the draws, in the units of `root`."""

    def slope_at(place: _Place) -> Floats:
        return root.transposed_times(place.at_draws.by_latents.mean(axis=1, keepdims=True))[:, 0]

    place = _Place(mean, given.evaluate(mean + draws))
    if not np.isfinite(place.at_draws.log_p).all():
        raise np.linalg.LinAlgError("the program rejects a draw of the latents")
    slope, history = slope_at(place), list[tuple[Floats, Floats]]()
    for count in range(_MOST_STEPS + 1):
        step = _quasi_newton(slope, history)
        if step @ slope < tolerance or count == _MOST_STEPS:
            break
        move = root.times(step[:, None])
        length, rise = 1.0, float(step @ slope)
        for _ in range(_BACKTRACKS):
            mean = place.mean + length * move
            trial = _Place(mean, given.evaluate(mean + draws))
            if (gain := float(np.mean(trial.at_draws.log_p - place.at_draws.log_p))) > 0:
                break
            length *= max(length * rise / (length * rise - gain) / 2, 0.02)  # to a parabola's peak
        else:
            break
        place, before, slope = trial, slope, slope_at(trial)
        if step @ (before - slope) > 0:
            history.append((length * step, before - slope))
    return place._replace(shortfall=float(step @ slope))


def _quasi_newton(slope: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """`history` holds earlier steps, each with the drop in the slope that followed it."""
    if not history:
        return slope
    move, drop = history[-1]
    along = move @ slope / (move @ drop)
    step = _quasi_newton(slope - along * drop, history[:-1])
    return np.asarray(step + (along - drop @ step / (move @ drop)) * move)
