"""Use an optimized build of a program only while it agrees with a plain one.

stanli 0.24 fuses loops that it must not, and the optimizer of stanc changes what some programs do.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.language import traits
from stanslr.language.syntax import Tree
from stanslr.targets.embedded.build import Build
from stanslr.targets.host import StanError
from stanslr.targets.instance import Density, Instance

_Built = TypeVar("_Built", bound=Density)

_FUSING = ("NO_PARTITION", "NO_REROLL")
_PASSES = (
    *_FUSING,
    *("NO_COLLAPSE", "NO_CONSTFOLD", "NO_CSE", "NO_ISLAND", "NO_FUSED_DENSITY"),
    *("REGION_MAP=0", "BOUNDED_SPECIALIZATION=0"),
)
PLAIN = Build(False, _PASSES)
INTERPRETED = Build(False, (*_PASSES, "WA_FORCE_INTERP"), interpreted=True)
_FEWEST_FIRST = ((), _FUSING[:1], _FUSING[1:], _FUSING, ("NO_COLLAPSE",), ("NO_ISLAND",))

SLACK = 1e3  # of later reviews, where a false alarm would cost more than speed
_RELATIVE = 1e-10
_ABSOLUTE = 1e-14
_NUDGE = 1e-13
_NUDGES = 4
_NUDGE_WEIGHT = 1e3


def fastest_first(tree: Tree, fast_mode: bool = False) -> list[Build]:
    # stanc's optimizer can spoil a branch that no checked point takes, and gains little there.
    # But only its inlining drops the same constants in a function as Stan does, and that only
    # where the call is outside such a branch.
    optimize = not traits.branches_on_draws(tree) or (
        traits.functions_drop_constants(tree) and not traits.branch_around_dropping(tree)
    )
    levels = (True, False) if optimize else (False,)
    builds = []
    for switches in _FEWEST_FIRST:
        exact = [Build(optimized, switches) for optimized in levels]
        builds += [replace(exact[0], fast=True), *exact] if fast_mode else exact
    return builds


class Checked(Generic[_Built]):
    """`instance` is the first of `builds` that no point has shown to differ from `plain`.

    It is `plain` itself until the first review, and when no other is left.
    """

    def __init__(
        self,
        plain: _Built,
        plain_build: Build,
        make: Callable[[Build], _Built],
        builds: Iterable[Build],
        measure: Callable[[_Built, Floats], Floats],
    ) -> None:
        self.instance = self.plain = plain
        self.build = self._plain_build = plain_build
        self.is_reviewed = False
        self._make, self._untried, self._measure = make, list(builds), measure
        self._candidate: tuple[_Built, Build] | None = None
        self._evidence: list[tuple[Floats, Floats, float]] = []

    def prepare(self) -> None:
        """Build the next candidate, without evaluating it."""
        while self._untried and self._candidate is None:
            with suppress(StanError):
                self._candidate = self._make(self._untried[0]), self._untried[0]
            del self._untried[0]

    def review(self, points: Floats, slack: float = 1.0) -> bool:
        """Compare at these points too, and say whether `instance` has changed."""
        before = self.instance
        if before is not self.plain or self._untried or self._candidate:
            case = points, self._measure(self.plain, points), slack
            if before is self.plain or not self._agrees(before, *case):
                self._evidence.append(case)
                self._choose()
        self.is_reviewed = True
        return self.instance is not before

    def _choose(self) -> None:
        self.instance, self.build = self.plain, self._plain_build
        while self.instance is self.plain and (self._untried or self._candidate):
            self.prepare()
            if candidate := self._candidate:
                if all(self._agrees(candidate[0], *case) for case in self._evidence):
                    self.instance, self.build = candidate
                self._candidate = None

    def _agrees(self, instance: _Built, points: Floats, truth: Floats, slack: float) -> bool:
        """Each number has its own tolerance, so that a large one hides no fault in another."""
        if instance.dim != self.plain.dim:
            return False
        found = self._measure(instance, points)
        if found.shape != truth.shape:
            return False
        if matches(found, truth, slack).all():
            return True
        # Where terms cancel, rounding is as large as the effect of the point's last digits.
        rng, noise = np.random.default_rng(0), np.zeros(truth.shape)
        for _ in range(_NUDGES):
            near = points + _NUDGE * (1 + np.abs(points)) * rng.uniform(-1, 1, points.shape)
            with np.errstate(invalid="ignore"):
                noise = np.fmax(noise, np.abs(self._measure(self.plain, near) - truth))
        with np.errstate(over="ignore"):
            return bool(matches(found, truth, slack, _NUDGE_WEIGHT * noise).all())


def matches(found: Floats, truth: Floats, slack: float, noise: Floats | float = 0.0) -> Bools:
    with np.errstate(invalid="ignore", over="ignore"):
        allowed = slack * (_ABSOLUTE + _RELATIVE * np.abs(truth) + noise)
        close = np.isfinite(truth) & (np.abs(found - truth) <= allowed)
    same: Bools = close | (found == truth) | (np.isnan(found) & np.isnan(truth))
    return same


def densities(instance: Density, points: Floats) -> Floats:
    """A row has the log density by both of its routes, and the gradient. NaN if it is rejected."""
    alone, values, gradients = np.empty(len(points)), np.empty(len(points)), np.empty(points.shape)
    failed = np.array(instance.gradients(points, values, gradients), dtype=bool)
    alone[np.array(instance.values(points, alone), dtype=bool)] = np.nan
    rows = np.column_stack([alone, values, gradients])
    rows[failed | ~np.isfinite(rows).all(axis=1)] = np.nan
    return rows


def slopes(instance: Density, points: Floats) -> Floats:
    """`densities` for builds that drop different constants: only its two routes must agree."""
    rows = densities(instance, points)
    rows[:, :2] = matches(rows[:, :1], rows[:, 1:2], SLACK) + 0 * rows[:, :2]
    return rows


def outputs(instance: Instance, points: Floats) -> Floats:
    """Every column. All builds draw the same random numbers, or else count as different."""
    rows = np.empty((len(points), instance.width(True, True)))
    rows[list(instance.constrain(points, rows, True, 0))] = np.nan
    return rows
