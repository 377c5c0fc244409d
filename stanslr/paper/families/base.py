"""What an exponential family must supply: log q(u) = T(u)·η + h(u) - Z(η).

Every family is a density on unconstrained coordinates u. The last axis of an argument runs over
one copy's coordinates or statistics; the leading axes run over draws and independent copies.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.noise import Noise
from stanslr.paper.forms_support import Space, Support


class Family(ABC):
    """A subclass that sets `name`, in any file of this folder, is offered to users."""

    name: ClassVar[str]
    supports: ClassVar[tuple[Support, ...]]
    priors: ClassVar[tuple[str, ...]] = ()  # the Stan distributions that are this family
    is_gaussian: ClassVar[bool] = False  # its statistics are then taken about a movable origin
    is_joint: ClassVar[bool] = False  # one copy spans the whole block

    def __init__(self, space: Space) -> None:
        self.space = space

    @property
    @abstractmethod
    def n_statistics(self) -> int:
        """The length of T and of η."""

    @abstractmethod
    def statistics(self, u: Floats) -> Floats:
        """T(u)."""

    @abstractmethod
    def log_normalizer(self, natural: Floats) -> Floats:
        """Z(η)."""

    @abstractmethod
    def is_proper(self, natural: Floats) -> Bools:
        """Whether each finite η defines a distribution."""

    @abstractmethod
    def draw(self, natural: Floats, noise: Noise) -> Floats:
        """One u for each η."""

    @abstractmethod
    def centre(self, natural: Floats) -> Floats:
        """A point at or near the mode of u."""

    @abstractmethod
    def weakly_informative(self) -> Floats:
        """A proper η with a spread of about 1 around u = 0."""

    @abstractmethod
    def mean_product(self, natural: Floats, a: Floats, b: Floats) -> float:
        """a'Var[T]b for each parameter: the size of a step in η, free of units.

        `natural` is one η for each copy; a and b have a further leading axis, summed over.
        """

    def base_measure(self, u: Floats) -> Floats:
        """h(u)."""
        return np.zeros(u.shape[:-1])

    def base_gradient(self, u: Floats) -> Floats:
        """∇h(u)."""
        return np.zeros(u.shape)

    def log_density(self, natural: Floats, u: Floats) -> Floats:
        linear = np.einsum("...k,...k->...", self.statistics(u), natural)
        return np.asarray(linear + self.base_measure(u) - self.log_normalizer(natural))


class SmallFamily(Family):
    """A family with few enough statistics that C can be formed for each copy."""

    @abstractmethod
    def mean(self, natural: Floats) -> Floats:
        """E[T], the mean parameters."""

    @abstractmethod
    def covariance(self, natural: Floats) -> Floats:
        """Var[T], the Fisher information."""

    def mean_product(self, natural: Floats, a: Floats, b: Floats) -> float:
        return float(np.einsum("fcj,cjk,fck->", a, self.covariance(natural), b)) / natural.size


class ContinuousFamily(SmallFamily):
    """A small family whose statistics have derivatives."""

    @abstractmethod
    def jacobian(self, u: Floats) -> Floats:
        """∂T/∂u: statistics by coordinates."""

    def gradient(self, natural: Floats, u: Floats) -> Floats:
        """∇ᵤ log q."""
        linear = np.einsum("...k,...kd->...d", natural, self.jacobian(u))
        return np.asarray(linear + self.base_gradient(u))


def symmetric_2x2(first: Floats, cross: Floats, second: Floats) -> Floats:
    return np.stack([np.stack([first, cross], -1), np.stack([cross, second], -1)], -2)
