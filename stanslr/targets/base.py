"""What the rest of the package may ask of a posterior."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import FitError, StanslrError


class TooCostlyError(FitError):
    """This way of fitting would cost more than it is allowed."""


class OutOfTimeError(StanslrError):
    """The deadline has passed. Not a `FitError`, since no other way of fitting would help."""


class _Clock(threading.local):
    deadline = math.inf
    excused = 0.0  # seconds by which this thread's deadlines have been put off


_CLOCK = _Clock()


@contextmanager
def until(deadline: float | None) -> Iterator[None]:
    """Stop this thread's loading and evaluating at a `time.monotonic`, or at an earlier one."""
    outer = _CLOCK.deadline
    try:
        if deadline is not None:
            _CLOCK.deadline = min(outer, deadline - _CLOCK.excused)
        yield
    finally:
        _CLOCK.deadline = outer


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Time spent here puts off every deadline that is in force."""
    start = time.monotonic()
    try:
        yield
    finally:
        _CLOCK.excused += time.monotonic() - start


def seconds_left() -> float:
    """Until the deadline. Raises `OutOfTimeError` if there are none."""
    clock = _CLOCK
    left = clock.deadline + clock.excused - time.monotonic()
    if left <= 0:
        raise OutOfTimeError("The time limit has passed.")
    return left


@dataclass(frozen=True)
class Variable:
    """A declared parameter and its run of unconstrained coordinates."""

    name: str
    shape: tuple[int, ...]
    start: int
    size: int

    @property
    def coordinates(self) -> slice:
        return slice(self.start, self.start + self.size)


class Target(ABC):
    """A log density on the unconstrained scale, with the Jacobian, up to a constant.

    Every method takes a batch: one point a row.
    """

    dim: int
    variables: tuple[Variable, ...]
    is_discrete: bool = False  # in any coordinate; gradients then cannot move it
    has_solver: bool = False  # which can take thousands of times as long at absurd values
    has_mixture: bool = False  # which nearly always has lesser modes, with a component unused
    _count: int = 0
    _limit: float = math.inf

    @property
    def n_evaluations(self) -> int:
        """Of the log density or its gradient. Each is counted before it is made."""
        return self._count

    @n_evaluations.setter
    def n_evaluations(self, count: int) -> None:
        if count > self._limit:
            raise TooCostlyError("it needs too many evaluations")
        self._count = count

    @property
    def evaluations_left(self) -> float:
        return self._limit - self._count

    @contextmanager
    def limited_to(self, count: float) -> Iterator[None]:
        """Refuse more than `count` further evaluations. Unlike a time, a count repeats by seed."""
        outer, self._limit = self._limit, min(self._limit, self._count + count)
        try:
            yield
        finally:
            self._limit = outer

    def until(self, deadline: float | None) -> AbstractContextManager[None]:
        """Raise `OutOfTimeError` at this `time.monotonic`, even from inside one evaluation.

        After that, or after Ctrl-C, the target can be used again. None sets no new deadline.
        """
        return until(deadline)

    @abstractmethod
    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Log densities and gradients; -inf and zeros where rejected or not finite."""

    def log_density(self, points: Floats) -> Floats:
        """Log densities alone, with the same constant as `evaluate`."""
        return self.evaluate(points)[0]

    @abstractmethod
    def coordinate_name(self, index: int) -> str:
        """The user's name for an unconstrained coordinate, such as `beta[2]`."""

    @abstractmethod
    def column_names(self, keep: Sequence[str] | None = None) -> tuple[str, ...]:
        """Stan's names (`theta[1,2]`) for the columns of `constrain`."""

    @abstractmethod
    def constrain(self, points: Floats, seed: int, keep: Sequence[str] | None = None) -> Floats:
        """Parameters, transformed parameters and generated quantities, or those in `keep`."""

    @abstractmethod
    def unconstrain(self, values: Mapping[str, Any], fallback: Floats) -> Floats:
        """The point with these parameter values; those not given come from `fallback`."""

    def last_rejection(self) -> str | None:
        """The program's own message for the latest point it rejected."""
        return None

    def evaluate_one(self, point: Floats) -> tuple[float, Floats]:
        values, gradients = self.evaluate(point[np.newaxis])
        return float(values[0]), gradients[0]
