"""What the loop knows of one mode at any moment, which is always enough for an answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.verdict import Judge
from stanslr.fitting.problem import Step
from stanslr.fitting.solution import Settings
from stanslr.language.declared import Declaration
from stanslr.levels.field import Graph
from stanslr.levels.joint import Evaluated
from stanslr.levels.support import Support
from stanslr.levels.transport import Transport
from stanslr.sampling.history import Health, History
from stanslr.sampling.weighted import Weighted
from stanslr.targets.base import Target

Next: TypeAlias = Literal["extend", "refit", "stalled", "done"]


@dataclass(frozen=True)
class Context:
    """What every part of one fit shares."""

    target: Target
    declarations: Mapping[str, Declaration]
    settings: Settings
    judge: Judge
    rng: np.random.Generator
    trace: list[Step] = field(default_factory=list)

    @property
    def is_out_of_iterations(self) -> bool:
        return len(self.trace) >= (self.settings.max_iterations or np.inf)


class Batch(NamedTuple):
    """Points for a regression, and how the trace describes them."""

    points: Floats
    gradients: Floats
    support: Support
    phase: str
    step_length: float
    misfit: float
    evaluated: Evaluated | None = None  # for a joint regression, which needs no weights


@dataclass(eq=False)
class State:
    transport: Transport
    graphs: Mapping[int, Graph]  # by level, for those with a sparse precision
    scale: Floats  # conditional standard deviations at the mode
    reasons: list[Reason] | None = None  # against this q; None until it has been judged
    weighted: Weighted | None = None  # this q's own draws
    chances: Floats | None = None  # by coordinate, that the chains' noise has spoiled this q
    history: History | None = None  # of the chains, if any were run
    health: Health | None = None  # if their draws are the better answer
    has_stalled: bool = False  # the chains ended without an answer that they could vouch for
    is_out_of_evaluations: bool = False

    def copy(self) -> "State":
        return replace(self)

    def return_to(self, other: "State") -> None:
        vars(self).update(vars(other))
