"""What a fit is asked for, and what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.inference.problem import Observer, Step
from stanslr.structure.description import Structure

TOLERABLE_RISK = 0.15  # the expected number of coordinates that Monte Carlo error has spoiled


@dataclass(frozen=True)
class Settings:
    """The user's choices; None leaves one to us."""

    structure: str | Mapping[str, Any] | None = None
    optimizer: str | None = None
    estimator: str | Mapping[str, Any] | None = None
    precondition: bool | None = None
    max_iterations: int | None = None
    inits: Mapping[str, Any] | float | None = None  # values, or a radius about zero as in Stan
    observer: Observer | None = None
    will_refine: bool = False


@dataclass(frozen=True)
class Finding:
    """Something that the search learned and that draws from q cannot show."""

    kind: str
    parameters: tuple[str, ...]
    detail: str = ""


@dataclass(frozen=True)
class Quality:
    """How well the default q fitted fresh draws during its last iterations."""

    elbo: float
    residual_variance: float  # Var[log p - log q]
    top_misfit: float  # the part that varies with θ while the noise in x is held
    latent_misfit: Floats  # each x's mean square gradient of log p - log q, whitened

    @property
    def top_error(self) -> float:
        """Roughly the shift, in sd, that misfit can cause in q(θ).

        To first order that is the covariance of log p - log q with its own slope in θ, which
        the product of their standard deviations bounds.
        """
        return float(np.sqrt(self.residual_variance * self.top_misfit))


@dataclass(frozen=True)
class ChainDraws:
    """The Markov chains that a map was fitted on, which can also judge it."""

    points: Floats  # by iteration, chain and coordinate
    divergent_share: float
    chances: Floats  # by coordinate, that Monte Carlo error has spoiled it
    limit: str  # what would have stopped them short, in words

    @property
    def converged(self) -> bool:
        """The loop aims well below this risk, so chains that it had to stop may still do."""
        return bool(self.chances.sum() <= TOLERABLE_RISK)


@dataclass(frozen=True)
class Solution:
    """A fitted q and how it was reached."""

    approximation: Approximation
    structure: Structure
    optimizer: str
    converged: bool
    trace: tuple[Step, ...]
    findings: tuple[Finding, ...] = ()
    qualities: tuple[Quality, ...] = ()  # one for each component of a Laplace q
    chains: ChainDraws | None = None
