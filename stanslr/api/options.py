"""The keywords of a fit, checked before any work starts."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, Literal, Protocol, Self, TypeAlias, TypedDict

import numpy as np

from stanslr._solution import Report, Settings, Source
from stanslr.errors import InputError
from stanslr.inputs.data import read_inits
from stanslr.results.files import PathLike
from stanslr.results.record import Record


class EarlierFit(Protocol):
    """A `Fit`."""

    _record: Record


Inits: TypeAlias = Mapping[str, Any] | PathLike | float | EarlierFit | None
Refine: TypeAlias = Literal["auto", "importance", "mcmc"] | bool | None

_SHAPING_Q = ("structure", "estimator", "precondition", "max_iterations")
_FEWEST_EVALUATIONS = 50


class FitOptions(TypedDict, total=False):
    """The keywords that most fits leave alone; docs/reference.md describes them."""

    keep: str | Sequence[str] | None
    refine: Refine
    structure: str | Mapping[str, Any] | None
    optimizer: Literal["online", "batch"] | None
    estimator: str | Mapping[str, Any] | None
    precondition: bool | None
    max_iterations: int | None
    max_evaluations: int | None
    time_limit: float | None
    progress: bool | None


@dataclass
class Request:
    """One fit's keywords, in their plain forms."""

    seed: int
    draws: int = 1000
    inits: Any = None
    keep: tuple[str, ...] | None = None
    refine: Refine = "auto"
    structure: str | Mapping[str, Any] | None = None
    optimizer: str | None = None
    estimator: str | Mapping[str, Any] | None = None
    precondition: bool | None = None
    max_iterations: int | None = None
    max_evaluations: int | None = None
    time_limit: float | None = None
    progress: bool | None = None

    @classmethod
    def parse(cls, seed: int | None = None, **options: Any) -> Self:
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It takes: {', '.join(known)}."
            raise TypeError(f"A fit has no option {name!r}. {hint}")
        # Whoever chooses a form of q, or cuts its fit short, wants to see that q.
        if any(options.get(name) is not None for name in _SHAPING_Q):
            options.setdefault("refine", None)
        return cls(resolve_seed(seed), **options)

    def __post_init__(self) -> None:
        self.draws = whole_number("draws", self.draws, least=1)
        if self.max_iterations is not None:
            self.max_iterations = whole_number("max_iterations", self.max_iterations, least=1)
        self.max_evaluations, self.time_limit = check_limits(self.max_evaluations, self.time_limit)
        self.inits = _plain_inits(self.inits)
        self.keep = _plain_keep(self.keep)
        check_choice("refine", self.refine, (None, False, True, "auto", "importance", "mcmc"))
        check_choice("optimizer", self.optimizer, (None, "online", "batch"))
        check_choice("precondition", self.precondition, (None, False, True))
        for name, value in (("structure", self.structure), ("estimator", self.estimator)):
            if not isinstance(value, str | Mapping | None):
                raise InputError(f"{name} must be a name or a dict, not {value!r}.")

    def settings(self, report: Report) -> Settings:
        source: Source = "q"
        if self.refine and self.refine != "importance":
            source = "best" if self.refine == "auto" else "chains"
        return Settings(
            structure=self.structure,
            optimizer=self.optimizer,
            estimator=self.estimator,
            precondition=self.precondition,
            max_iterations=self.max_iterations,
            inits=self.inits,
            keep=self.keep,
            source=source,
            n_draws=self.draws,
            report=report,
        )

    def later_refinement(self, is_chosen_form: bool, verdict: str) -> str | None:
        """The method of any refinement that the default fit has not made itself."""
        if self.refine == "importance":
            return "importance"
        if not (self.refine and is_chosen_form) or (self.refine == "auto" and verdict == "good"):
            return None
        return self.refine if isinstance(self.refine, str) else "auto"


def check_limits(evaluations: object, seconds: object) -> tuple[int | None, float | None]:
    if seconds is not None and (
        isinstance(seconds, bool) or not (isinstance(seconds, numbers.Real) and float(seconds) > 0)
    ):
        raise InputError(f"time_limit must be a positive number of seconds, not {seconds!r}.")
    if evaluations is not None:
        evaluations = whole_number("max_evaluations", evaluations, least=_FEWEST_EVALUATIONS)
    return evaluations, None if seconds is None or seconds == math.inf else float(seconds)


def check_quantiles(levels: Any) -> list[float]:
    given = list(levels) if isinstance(levels, Iterable) else [levels]
    if not all(isinstance(level, numbers.Real) and 0 <= float(level) <= 1 for level in given):
        raise InputError(f"quantiles must lie between 0 and 1, as (0.025, 0.975) do: {levels!r}.")
    return list(dict.fromkeys(map(float, given)))


def resolve_seed(seed: int | None) -> int:
    """The seed given, or a fresh one that the fit records so that it can be repeated."""
    return int.from_bytes(os.urandom(4)) >> 1 if seed is None else whole_number("seed", seed, 0)


def whole_number(name: str, value: object, least: int) -> int:
    number = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(number)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def _plain_inits(inits: Any) -> dict[str, Any] | Record | float | None:
    if inits is None or isinstance(inits, Record):
        return inits
    if isinstance(record := getattr(inits, "_record", None), Record):
        return record
    if isinstance(inits, numbers.Real):
        if not 0 <= float(inits) < math.inf:
            raise InputError(
                f"A number for inits is a radius about zero, so {inits} cannot be one."
            )
        return float(inits)
    if isinstance(inits, list | tuple):
        if len(inits) != 1:
            raise InputError(
                "A fit has one start. Give one set of initial values, such as inits[0]."
            )
        return _plain_inits(inits[0])
    return read_inits(inits)


def _plain_keep(keep: object) -> tuple[str, ...] | None:
    if keep is None:
        return None
    names = tuple(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else (keep,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"keep must name one or more variables, not {keep!r}.")
    return tuple(map(str, names))
