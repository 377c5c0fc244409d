"""The categorical family on 0..K-1: T marks each category but the first, η = log odds to it."""

from typing import ClassVar

import numpy as np
from scipy import special

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.base import SmallFamily
from stanslr.paper.families.noise import Noise
from stanslr.paper.forms_support import Support


class Categorical(SmallFamily):
    name = "categorical"
    supports: ClassVar[tuple[Support, ...]] = ("categorical", "binary")

    @property
    def n_statistics(self) -> int:
        return self.space.categories - 1

    def statistics(self, u: Floats) -> Floats:
        return np.asarray(u == np.arange(1, self.space.categories), dtype=float)

    def log_normalizer(self, natural: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(natural, axis=-1, initial=0.0))

    def is_proper(self, natural: Floats) -> Bools:
        return np.ones(natural.shape[:-1], dtype=bool)

    def draw(self, natural: Floats, noise: Noise) -> Floats:
        uniform = special.ndtr(noise.normal((*natural.shape[:-1], 1)))
        at_least = np.cumsum(self.mean(natural)[..., ::-1], -1)
        return np.asarray((uniform < at_least).sum(-1, keepdims=True), dtype=float)

    def centre(self, natural: Floats) -> Floats:
        best = natural.argmax(-1, keepdims=True) + 1.0
        return np.where(natural.max(-1, keepdims=True) > 0, best, 0.0)

    def weakly_informative(self) -> Floats:
        return np.zeros(self.n_statistics)

    def mean(self, natural: Floats) -> Floats:
        return np.asarray(np.exp(natural - self.log_normalizer(natural)[..., None]))

    def covariance(self, natural: Floats) -> Floats:
        p = self.mean(natural)
        return np.asarray(p[..., None] * (np.eye(self.n_statistics) - p[..., None, :]))
