"""A normal at other scales, as the centre's normal with each latent stretched in two ways.

The outer factor stretches a latent along with its regression on those drawn before it. The inner
one stretches only its own noise.
"""

from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats
from stanslr.conditional.normal import Normal

_DRAWS = 24
_FAINT = 0.01  # a regression's variance beside its noise's, below which it says little
_MOST_CHANGE = 3.0  # in the log of the outer factor


class Node(NamedTuple):
    """What is kept of a normal. Its root is large, and only the centre's is needed."""

    scales: Floats
    bound: float
    slope: Floats
    mean: Floats
    log_outer: Floats
    log_inner: Floats
    phi: list[Floats]
    divergence: float  # Kullback and Leibler's, both ways, between it and the stretched normal


class Nodes:
    def __init__(self, centre: Normal, rng: np.random.Generator) -> None:
        self._centre, latents = centre, centre.given.latents
        self._summed = [latents.rows_of(own) for own in latents.summed]
        self._noise = rng.standard_normal((len(centre.mean), _DRAWS))
        self._draws = centre.root.times(self._noise)
        self._predicted = _predicted(centre, self._draws)

    def of(self, at: Normal) -> Node:
        outer = self._uniform_in_sums((self._centre.log_diagonal - at.log_diagonal) / 2)
        outer = self._uniform_in_sums(outer + at.root.is_last * self._to_follow(at, outer))
        inner = self._centre.root.log_pivots - at.root.log_pivots - outer
        divergence = self._divergence(at, np.exp(outer)[:, None], np.exp(inner)[:, None])
        place = at.given.scales, at.bound, at.slope, at.mean[:, 0]
        return Node(*place, outer, inner, at.given.phi, divergence)

    def _divergence(self, at: Normal, outer: Floats, inner: Floats) -> float:
        """From the noise that either normal would need, to make the other's draws."""
        root, noise = self._centre.root, self._noise
        ours = root.inverse_times(at.root.times(noise) / outer) / inner
        theirs = at.root.inverse_times(outer * root.times(inner * noise))
        return float((np.square(ours) + np.square(theirs) - 2 * np.square(noise)).sum()) / (
            4 * _DRAWS
        )

    def _to_follow(self, at: Normal, log_outer: Floats) -> Floats:
        """The change that would best give a latent its new regression on the others."""
        outer = np.exp(log_outer)[:, None]
        old, new = self._predicted, _predicted(at, outer * self._draws) / outer
        faint = _FAINT * np.exp(-2 * self._centre.root.log_pivots)
        ratios = ((old * new).mean(axis=1) + faint) / ((old * old).mean(axis=1) + faint)
        return np.asarray(np.log(ratios.clip(np.exp(-_MOST_CHANGE), np.exp(_MOST_CHANGE))))

    def _uniform_in_sums(self, logs: Floats) -> Floats:
        """So that a constrained sum stays constrained."""
        for rows in self._summed:
            logs[rows] = logs[rows].mean()
        return logs


def _predicted(at: Normal, x: Floats) -> Floats:
    """Each latent's regression on those that are drawn before it."""
    return np.asarray(x - at.root.inverse_times(x) * np.exp(-at.root.log_pivots)[:, None])
