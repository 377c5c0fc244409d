"""What a regression's points can bear: how many they are worth, and how far to trust gradients."""

from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats

_EXPECTED_CHANGE = 0.025  # the variance of a relative error in q's precision, between two refits
MOST_GROWTH = 3.0  # of a width in one refit to q's own draws, which say little of what lies beyond


class Support(NamedTuple):
    """`second`, `cross` and `third` are the moments of the points and minus their gradients."""

    effective: float  # the number of independent points
    from_q: bool  # q's own draws say nothing of the posterior but through their gradients

    def weight(self, second: Floats, cross: Floats, third: Floats) -> Floats:
        """β, the weight of the gradients. It is 1 where they are linear in the points.

        For the posterior's draws, the squared correlation is the best control variate. For q's
        own, this damps the paper's natural-gradient step as far as it is noisy.
        """
        if not self.from_q:
            return squared_correlation(second, cross, third)
        noise = self._noise(second, cross, third) / np.maximum(cross, 1) ** 2
        return np.asarray(_EXPECTED_CHANGE / (_EXPECTED_CHANGE + noise))

    def variance(self, second: Floats, cross: Floats, third: Floats) -> Floats:
        """Under the posterior `cross` is 1 in expectation (Stein's identity), so any weight gives
        its variance. A weight of 1 gives a normal's variance exactly, from any points.
        """
        weight = self.weight(second, cross, third)
        if self.from_q:
            least = np.maximum(np.sqrt(self._noise(second, cross, third)), MOST_GROWTH**-2)
            cross = np.maximum(np.abs(cross), np.minimum(least, 1))
        return np.asarray(second / (1 - weight + weight * cross))

    def _noise(self, second: Floats, cross: Floats, third: Floats) -> Floats:
        """The sampling variance of `cross`."""
        return np.asarray(np.maximum(second * third - cross**2, 0) / self.effective)


def moments(points: Floats, gradients: Floats) -> tuple[Floats, Floats, Floats]:
    """`second`, `cross` and `third` about the means, as columns."""
    points, gradients = (part - part.mean(axis=1, keepdims=True) for part in (points, gradients))
    second, cross, third = (
        np.einsum("ij,ij->i", a, b)[:, None] / points.shape[1]
        for a, b in ((points, points), (points, gradients), (gradients, gradients))
    )
    return second, -cross, third


def squared_correlation(second: Floats, cross: Floats, third: Floats) -> Floats:
    return np.asarray(np.maximum(cross, 0) ** 2 / (second * third + 1e-300)).clip(max=1)
