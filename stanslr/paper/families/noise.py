"""Random numbers for the families: quick ones, and ones that vary smoothly with η."""

import numpy as np
from scipy import special

from stanslr._arrays import Floats

_UNDERFLOW = 1e-100


class Noise:
    """Independent variates, by the quickest method."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def normal(self, shape: tuple[int, ...]) -> Floats:
        return self._rng.standard_normal(shape)

    def log_gamma(self, shape: Floats) -> Floats:
        """Logs of Gamma variates, which themselves underflow when the shape is small."""
        boosted = np.log(self._rng.standard_gamma(shape + 1))
        return boosted - self._rng.standard_exponential(shape.shape) / shape


class FixedNoise(Noise):
    """Antithetic variates by inversion: for one seed, a smooth function of the parameters."""

    def __init__(self, *seed: int) -> None:
        super().__init__(np.random.default_rng(seed))

    def normal(self, shape: tuple[int, ...]) -> Floats:
        half = self._rng.standard_normal(((shape[0] + 1) // 2, *shape[1:]))
        return np.concatenate([half, -half])[: shape[0]]

    def log_gamma(self, shape: Floats) -> Floats:
        z = self.normal(shape.shape)
        variates = special.gammaincinv(shape, special.ndtr(np.minimum(z, 7)))
        near_zero = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape
        return np.where(variates > _UNDERFLOW, np.log(np.maximum(variates, _UNDERFLOW)), near_zero)
