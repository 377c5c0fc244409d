"""What the checks may look at, and how they grade it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.diagnostics.assessment import Verdict
from stanslr.diagnostics.quantities import Quantities, varying
from stanslr.diagnostics.weights import smooth_log_weights
from stanslr.inference.sampling import Sample
from stanslr.inference.solution import Solution
from stanslr.targets.base import Target

REFINE = 'Call fit.refine(), or fit with refine="auto" (--refine).'
MOST_NAMED = 5


@dataclass(frozen=True)
class Evidence:
    target: Target
    solution: Solution
    sample: Sample
    keep: Sequence[str] | None  # the variables that the sample holds
    rng: np.random.Generator

    @cached_property
    def log_ratios(self) -> Floats:
        return self.sample.log_p - self.sample.log_q

    @cached_property
    def _smoothed(self) -> tuple[Floats, float]:
        return smooth_log_weights(self.log_ratios)

    @property
    def log_weights(self) -> Floats:
        """Smoothed and normalised."""
        return self._smoothed[0]

    @property
    def pareto_k(self) -> float:
        return self._smoothed[1]

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities.of(self.target.column_names(self.keep))

    def table(self, values: Floats, watched_points: Floats) -> Floats:
        """The judged quantities at some draws. Coordinates stand in for parameters not kept."""
        measured = self.quantities.measured(values)
        return measured if self.keep is None else np.hstack([measured, watched_points])

    @cached_property
    def own_table(self) -> Floats:
        return self.table(self.sample.values, self.sample.watched_points)

    @cached_property
    def judged_columns(self) -> Ints:
        return np.flatnonzero(varying(self.own_table))

    def column_names(self, columns: Iterable[int]) -> tuple[str, ...]:
        """Of the first few of these columns of the table."""
        known, watched = self.quantities.names, self.sample.watched
        return tuple(
            known[i] if i < len(known) else self.target.coordinate_name(watched[i - len(known)])
            for i in list(columns)[:MOST_NAMED]
        )

    def coordinate_names(self, coordinates: Iterable[int]) -> tuple[str, ...]:
        distinct = list(dict.fromkeys(map(int, coordinates)))
        return tuple(self.target.coordinate_name(index) for index in distinct[:MOST_NAMED])

    @property
    def block_names(self) -> tuple[str, ...]:
        return tuple(block.name for block in self.solution.structure.blocks[:MOST_NAMED])


def grade(value: float, limits: tuple[float, float]) -> Verdict | None:
    """`limits` are the values past which a fit is approximate, and then unreliable."""
    return None if value <= limits[0] else "approximate" if value <= limits[1] else "unreliable"
