"""What a fit is asked for, and what it finds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from stanslr._arrays import Bools, Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.search.initial import Inits
from stanslr.structure.description import Structure

# Whose draws to return: q's, q's unless the chains' are better, or the chains'.
Source: TypeAlias = Literal["q", "best", "chains"]
# Told the stage, and how many more evaluations it is likely to take, if that is known.
Report: TypeAlias = Callable[[str, float | None], None]


@dataclass(frozen=True)
class Settings:
    """The user's choices; None leaves one to us."""

    structure: str | Mapping[str, Any] | None = None
    optimizer: str | None = None
    estimator: str | Mapping[str, Any] | None = None
    precondition: bool | None = None
    max_iterations: int | None = None
    inits: Inits = None
    keep: Sequence[str] | None = None
    source: Source = "q"
    n_draws: int = 1000
    report: Report = lambda stage, left: None


@dataclass(frozen=True)
class ChainDraws:
    """Draws of exact chains: chain after chain, each in order and evenly thinned."""

    points: Floats
    log_p: Floats
    detail: str
    chain: Ints  # of each draw, from 0
    divergent: Bools


@dataclass(frozen=True)
class Step:
    """One iteration of an optimizer."""

    iteration: int
    phase: str
    n_draws: int
    step_length: float  # the paper's α
    mean_square_step: float  # d'd / K
    residual_variance: float


@dataclass(frozen=True)
class Solution:
    """A fitted q and how it was reached."""

    approximation: Approximation
    structure: Structure
    optimizer: str
    converged: bool
    trace: tuple[Step, ...]
