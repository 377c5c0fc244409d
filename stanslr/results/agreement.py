"""Whether a model that was loaded again is still the one that a saved q was fitted to.

q lives on the unconstrained scale, which another Stan or backend may define otherwise. Every saved
fit holds its first draws on that scale with their log densities, whatever `keep` left out.
"""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.errors import InputError
from stanslr.language.outline import read_outline
from stanslr.results.converted import ConvertedTarget, find_simplexes
from stanslr.results.variables import Layout
from stanslr.sampling.sample import Sample
from stanslr.targets.base import Target
from stanslr.targets.stan import StanTarget

_NATS = 0.02  # room for solvers' tolerances, and too little to move a posterior
_NATS_WITH_FEW = 1e-4  # a few points could come that close by chance
_FEW = 6
_MOST_ROUNDED = 0.25  # of NUTS's draws, whose free coordinates were recovered from their values


@dataclass(frozen=True)
class Evidence:
    """What a fit recorded about its model."""

    sample: Sample
    column_names: tuple[str, ...]
    from_nuts: bool

    def agreeing(self, target: Target) -> Target:
        """The target, or a view of it, that gives the recorded values; or else an error."""
        fault = self._fault(target)
        if fault is None:
            return target
        if isinstance(target, StanTarget) and (simplexes := find_simplexes(target)):
            converted = ConvertedTarget(target, simplexes)
            if self._fault(converted) is None:
                return converted
        raise InputError(
            f"This fit cannot draw again, because its model is not as it was: {fault}. The model, "
            "its data, the backend or the version of Stan must have changed; random numbers in "
            "transformed data differ between them too. The stored draws are still usable. Fit "
            "again, or open the file where it was made."
        )

    def _fault(self, target: Target) -> str | None:
        sample = self.sample
        if sample.whole_points.shape[1] != target.dim:
            return f"it had {sample.whole_points.shape[1]:,} dimensions, and has {target.dim:,}"
        if not target.dim:
            return None
        # A draw of NUTS that has rounded onto a bound has no free coordinates, and no log q.
        has_point = ~np.isnan(sample.log_q)
        rows = np.flatnonzero(has_point)[: len(sample.whole_points)]
        if not len(rows):
            return "the file holds no draw by which to check it"
        points, layout = sample.whole_points[: len(rows)], Layout(self.column_names)
        kept = [v.name for v in target.variables if v.name in layout.names]
        columns = [i for run in layout.select(kept) for i in range(run.start, run.stop)]
        if columns and (fault := self._changed_value(target, points, kept, rows, columns)):
            return fault
        if self.from_nuts and _has_unit_vector(target):
            # NUTS's log density counts the vector's length, which its value does not tell.
            assert isinstance(target, StanTarget)
            unseen = [s.variable.name for s in find_simplexes(target)]
            unseen = [name for name in unseen if name not in kept]
            return f"{unseen[0]} was not kept, so it cannot be checked" if unseen else None
        if np.isnan(sample.log_p[rows]).all():  # the fit was stopped with no time for any
            return None
        return self._changed_density(target, points, sample.log_p[rows])

    def _changed_value(
        self, target: Target, points: Floats, kept: list[str], rows: Ints, columns: list[int]
    ) -> str | None:
        names = [self.column_names[i] for i in columns]
        if sorted(names) != sorted(now_named := target.column_names(kept)):
            return "its parameters have other sizes"
        place = {name: i for i, name in enumerate(now_named)}
        now = target.constrain(points, 0, kept)[:, [place[name] for name in names]]
        saved = self.sample.values[rows][:, columns]
        allowed = 1e-6 * np.ptp(saved, axis=0) + 1e-9 * np.abs(saved).max(axis=0) + 1e-14
        wrong = ~(np.abs(now - saved) <= allowed) & (now != saved)
        if not wrong.any():
            return None
        row, column = np.argwhere(wrong)[0]
        before, after = saved[row, column], now[row, column]
        return f"a draw of {names[column]} was {before:.8g}, and is now {after:.8g}"

    def _changed_density(self, target: Target, points: Floats, saved: Floats) -> str | None:
        change = target.log_density(points) - saved
        n_distinct = len(np.unique(points, axis=0))
        # Backends may drop different constants, but one point cannot tell that from a change.
        if n_distinct > 1 and np.isfinite(change).any():
            change -= np.median(change[np.isfinite(change)])
        allowed = (_NATS if n_distinct > _FEW else _NATS_WITH_FEW) + 1e-11 * np.abs(saved)
        if np.mean(~(np.abs(change) <= allowed)) <= _MOST_ROUNDED * self.from_nuts:
            return None
        return f"the log density of a stored draw has changed by {np.abs(change).max():.3g}"


def _has_unit_vector(target: Target) -> bool:
    program = target.program if isinstance(target, StanTarget) else None
    declared = read_outline(program.code).declared("parameters") if program else []
    return any(d.base == "unit_vector" for d in declared)
