"""Everything that one fit produced, as plain data."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Step
from stanslr.approximation.base import Approximation
from stanslr.diagnostics.assessment import Assessment
from stanslr.engine.answer import UNFINISHED, UNSEARCHED
from stanslr.language import read_declarations
from stanslr.language.declared import Declaration
from stanslr.results.origin import Origin
from stanslr.sampling.sample import Sample, fill_densities
from stanslr.structure.description import Structure
from stanslr.targets.base import Target
from stanslr.targets.locks import sole_use

Method: TypeAlias = Literal["variational", "importance resampling", "mcmc"]
FEW_DRAWS = "draws"  # the check of a fit that had no time for them all


@dataclass(frozen=True)
class Cost:
    """The work done after the model was loaded."""

    n_gradients: int
    cpu_seconds: float
    wall_seconds: float

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.n_gradients + other.n_gradients,
            self.cpu_seconds + other.cpu_seconds,
            self.wall_seconds + other.wall_seconds,
        )


@dataclass(frozen=True, eq=False)
class Record:
    """Draws, their verdict, and the q and target that they came from."""

    origin: Origin
    sample: Sample
    column_names: tuple[str, ...]
    keep: tuple[str, ...] | None
    assessment: Assessment
    structure: Structure
    optimizer: str
    converged: bool
    trace: tuple[Step, ...]
    seed: int
    cost: Cost
    variational_assessment: Assessment  # q's own, which refinement leaves as it was
    empty_variables: dict[str, tuple[int, ...]]  # shapes of the outputs that have no column
    method: Method = "variational"
    method_detail: str = ""  # one sentence: the sampler's settings, or how many draws are distinct
    requested_draws: int | None = None  # older saved fits do not say
    checked_draws: float | None = None  # what the check that cleared q is worth, if q's are given

    @property
    def target(self) -> Target:
        return self.origin.target(self._agreeing)

    @property
    def is_stopped(self) -> bool:
        """By a limit or an interrupt, before it was done."""
        return any(r.check in (UNFINISHED, UNSEARCHED, FEW_DRAWS) for r in self.assessment.reasons)

    @property
    def full_count(self) -> int:
        """The number of draws that was asked for, or the default if a stopped fit does not say."""
        count = len(self.sample.values)
        return self.requested_draws or (max(count, 1000) if self.is_stopped else count)

    @property
    def log_p(self) -> Floats:
        """At each draw. Most fits need it for nothing, so it is computed when first asked for."""
        if self.sample.seed is not None and np.isnan(self.sample.log_p[-1]):
            with sole_use(target := self.target):
                fill_densities(target, self.approximation, self.sample)
        return self.sample.log_p

    @property
    def declarations(self) -> dict[str, Declaration]:
        recipe = self.origin.recipe
        return dict(read_declarations(recipe.code)) if recipe else {}

    @property
    def approximation(self) -> Approximation:
        return self.origin.approximation(self.target)

    def _agreeing(self, target: Target) -> Target:
        from stanslr.results.agreement import Evidence

        return Evidence(self.sample, self.column_names, self.method == "mcmc").agreeing(target)
