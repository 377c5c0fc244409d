"""Where the climbs begin."""

from collections.abc import Iterator, Mapping

import numpy as np

from stanslr._arrays import Floats
from stanslr.search.climb import Peak
from stanslr.search.priors import STAN_RADIUS, Priors
from stanslr.targets.base import Target, Variable

_STRATA = 3
_FAR = 15.0  # conditional standard deviations


class Starts:
    """In turn they are Stan's own, spread like the priors, and spread far about the best peak."""

    def __init__(
        self,
        target: Target,
        priors: Priors,
        latents: Mapping[Variable, bool],
        rng: np.random.Generator,
    ) -> None:
        """`latents` says of each whether it could have modes of its own."""
        self._target, self._priors, self._latents, self._rng = target, priors, latents, rng
        self._own, self._like_priors, self._far = (_stratified(target.dim, rng) for _ in range(3))

    def pair(self, turn: int, stan_radius: float, guide: Peak | None) -> list[Floats]:
        """Opposites, which put any two parameters in both orders.

        With no peak for a guide, the priors get its turn and one of Stan's.
        """
        priors, dim, has_solver = self._priors, self._target.dim, self._target.has_solver
        beyond: Floats = np.zeros(dim)
        if turn % 4 == 1 or (turn % 4 and not guide):
            move, centre, radius = next(self._like_priors), priors.centre, 2 * priors.width
            beyond = priors.beyond
        elif turn % 4 == 2 and guide:
            move, centre, radius = next(self._far), guide.point, _FAR * guide.scale
        else:
            move, centre, radius = next(self._own), np.zeros(dim), np.full(dim, stan_radius)
        for variable, is_nonlinear in self._latents.items():
            if not is_nonlinear or has_solver:
                move[variable.coordinates] /= 4  # it follows the rest
            elif turn % 2:
                move[variable.coordinates] /= 4
                move[variable.coordinates] += self._rng.uniform(-1, 1)
        radius = np.where(priors.is_transformed, radius.clip(max=2 * STAN_RADIUS), radius)
        move *= radius + beyond / 2
        pair: list[Floats] = [np.asarray(centre + beyond / 2 + side * move) for side in (1, -1)]
        return [priors.plausible(start) for start in pair] if has_solver else pair


def _stratified(dim: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Uniform within 1 of zero. A few, with their opposites, leave no coordinate a wide gap."""
    while True:
        strata = rng.permuted(np.tile(np.arange(_STRATA), (dim, 1)), axis=1).T
        yield from (strata + rng.random(strata.shape)) / _STRATA * rng.choice([-1, 1], strata.shape)
