"""What every stage of one fit shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stanslr._solution import Settings, Step
from stanslr.diagnostics.verdict import Judge
from stanslr.language.declared import Declaration
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Context:
    target: Target
    declarations: Mapping[str, Declaration]
    settings: Settings
    judge: Judge
    rng: np.random.Generator
    trace: list[Step] = field(default_factory=list)

    @property
    def is_out_of_iterations(self) -> bool:
        return len(self.trace) >= (self.settings.max_iterations or np.inf)
