"""Stan's two maps from K - 1 free coordinates to a simplex; which one depends on its version."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from stanslr._arrays import Floats


class SimplexTransform(ABC):
    """Works on log x throughout, since a sparse simplex underflows."""

    def __init__(self, width: int) -> None:
        self.width = width

    @property
    def log_jacobian_constant(self) -> float:
        """log |∂x/∂u| - Σ log x."""
        return 0.0

    @abstractmethod
    def log_simplex(self, u: Floats) -> Floats:
        """log x."""

    @abstractmethod
    def jacobian(self, u: Floats) -> Floats:
        """∂ log x / ∂u."""

    @abstractmethod
    def unconstrain(self, log_weights: Floats) -> Floats:
        """The u of the simplex proportional to these weights."""


class IsometricLogRatio(SimplexTransform):
    """The softmax of a vector that sums to zero: Stan 2.37 and later."""

    @cached_property
    def _basis(self) -> Floats:
        order = np.arange(1, self.width + 1)
        helmert = np.triu(np.ones((self.width + 1, self.width)))
        helmert[order, order - 1] = -order
        return np.asarray(helmert / np.sqrt(order * (order + 1)))

    @property
    def log_jacobian_constant(self) -> float:
        return 0.5 * float(np.log(self.width + 1))

    def log_simplex(self, u: Floats) -> Floats:
        return np.asarray(special.log_softmax(u @ self._basis.T, axis=-1))

    def jacobian(self, u: Floats) -> Floats:
        return np.asarray(self._basis - (np.exp(self.log_simplex(u)) @ self._basis)[..., None, :])

    def unconstrain(self, log_weights: Floats) -> Floats:
        return np.asarray(log_weights @ self._basis)


class StickBreaking(SimplexTransform):
    """Each coordinate takes a share of what is left: Stan before 2.37."""

    @cached_property
    def _offset(self) -> Floats:
        return np.asarray(np.log(np.arange(self.width, 0, -1.0)))

    def log_simplex(self, u: Floats) -> Floats:
        log_x = np.zeros((*u.shape[:-1], self.width + 1))
        log_x[..., 1:] = np.cumsum(special.log_expit(self._offset - u), -1)
        log_x[..., :-1] += special.log_expit(u - self._offset)
        return log_x

    def jacobian(self, u: Floats) -> Floats:
        shape = (self.width + 1, self.width)
        logit = (u - self._offset)[..., None, :]
        own, earlier = np.eye(*shape), np.tri(*shape, k=-1)
        return np.asarray(own * special.expit(-logit) - earlier * special.expit(logit))

    def unconstrain(self, log_weights: Floats) -> Floats:
        later = np.logaddexp.accumulate(log_weights[..., :0:-1], axis=-1)[..., ::-1]
        return np.asarray(log_weights[..., :-1] - later + self._offset)


SIMPLEX_TRANSFORMS: dict[str, type[SimplexTransform]] = {
    "isometric log ratio": IsometricLogRatio,
    "stick-breaking": StickBreaking,
}
