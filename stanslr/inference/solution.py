"""What a fit is asked for, and what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stanslr.approximation.base import Approximation
from stanslr.inference.problem import Observer, Step
from stanslr.structure.description import Structure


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


@dataclass(frozen=True)
class Finding:
    """Something that the search learned and that draws from q cannot show."""

    kind: str
    parameters: tuple[str, ...]
    detail: str = ""


@dataclass(frozen=True)
class Solution:
    """A fitted q and how it was reached."""

    approximation: Approximation
    structure: Structure
    optimizer: str
    converged: bool
    trace: tuple[Step, ...]
    findings: tuple[Finding, ...] = ()
