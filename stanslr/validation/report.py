"""What a comparison with NUTS found."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from stanslr import _html
from stanslr._arrays import Floats
from stanslr.diagnostics.comparison import ParameterError
from stanslr.results.record import Cost

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ("parameter", "shift, in sd", "log ratio of widths", "worse end of the 95% interval")
_SHOWN = 10
_SHARED = (
    " The fit used the same backend, so this checks the inference and not the backend."
    ' For both, install CmdStan and pass sampler="cmdstan".'
)
_SAMPLERS = {
    "cmdstan": "NUTS run by CmdStan",
    "embedded": "NUTS run by the embedded backend",
    "given": "the NUTS run that was given",
}


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """A fit beside NUTS. Print it for the outcome, both costs and the largest errors."""

    sampler: str  # "cmdstan", "embedded" or "given"
    errors: tuple[ParameterError, ...]  # in the order of the columns
    nuts_problems: tuple[str, ...]  # why NUTS cannot serve as the judge, if it cannot
    fit_draws: Floats
    nuts_draws: Floats
    fit_cost: Cost
    nuts_gradients: int | None  # None where files do not tell
    nuts_cpu_seconds: float | None
    derived_errors: tuple[ParameterError, ...] = ()  # of other outputs, and of vectors' totals
    shares_backend: bool = False  # then a fault in the backend would mislead both alike

    @property
    def column_names(self) -> tuple[str, ...]:
        return tuple(error.name for error in self.errors)

    @property
    def conclusive(self) -> bool:
        """Whether NUTS did well enough to judge the fit."""
        return not self.nuts_problems

    @property
    def passed(self) -> bool:
        """Whether NUTS did well, and every parameter, derived quantity and total agrees with it."""
        return self.conclusive and all(error.passed for error in self._all)

    def worst(self, n: int = 10) -> tuple[str, ...]:
        """The names of the parameters furthest from NUTS, the furthest first."""
        return tuple(self.errors[index].name for index in self._ranked(n))

    def summary(self, n: int = 10) -> str:
        """The outcome, both costs, and a table of the `n` largest errors."""
        rows = [_HEADER, *self._rows(n)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self._outcome(), self._costs(), "", *table, *self._rest(n)])

    def plot(self, n: int = 12) -> "Figure":
        """The marginals of both, overlaid, for the `n` parameters furthest from NUTS."""
        from stanslr.results.plots import plot_marginals

        columns = self._ranked(n)
        samples = {"stanslr": self.fit_draws[:, columns], "NUTS": self.nuts_draws[:, columns]}
        return plot_marginals(self.worst(n), samples)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        colour = "good" if self.passed else "unreliable" if self.conclusive else "approximate"
        table = _html.table(_HEADER, self._rows(_SHOWN))
        notes = "".join(map(_html.note, [*self._rest(_SHOWN), self._costs()]))
        return f"<div>{_html.banner(colour, self._outcome())}{table}{notes}</div>"

    @property
    def _all(self) -> tuple[ParameterError, ...]:
        return self.errors + self.derived_errors

    @property
    def _listed(self) -> list[ParameterError]:
        """Any that differ lead. Parameters precede outputs, whose errors are often mere noise."""
        groups = (sorted(g, key=lambda e: -e.severity) for g in (self.errors, self.derived_errors))
        return sorted(itertools.chain(*groups), key=lambda error: bool(error.passed))

    def _rows(self, n: int) -> list[tuple[str, ...]]:
        return [
            (
                e.name,
                f"{e.shift:+.2f} ± {e.shift_mcse:.2f}",
                f"{e.spread:+.2f} ± {e.spread_mcse:.2f}",
                f"{e.tail:+.2f} ± {e.tail_mcse:.2f} at {e.tail_level:.1%}"
                + ("" if e.passed else "  differs"),
            )
            for e in self._listed[:n]
        ]

    def _rest(self, n: int) -> list[str]:
        hidden = max(len(self._all) - n, 0)
        return [f"and {hidden:,} more"] if hidden else []

    def _costs(self) -> str:
        return (
            f"Cost of the fit: {_cost(self.fit_cost.n_gradients, self.fit_cost.cpu_seconds)}. "
            f"Cost of NUTS: {_cost(self.nuts_gradients, self.nuts_cpu_seconds)}."
        )

    def _ranked(self, n: int) -> list[int]:
        return sorted(range(len(self.errors)), key=lambda i: -self.errors[i].severity)[:n]

    def _outcome(self) -> str:
        judge, total = _SAMPLERS[self.sampler], f"{len(self.errors):,} parameters"
        if self.derived_errors:
            total += f" and {len(self.derived_errors):,} derived quantities"
        differing = sum(not error.passed for error in self._all)
        if not self.conclusive:
            return (
                f"Inconclusive: {judge} cannot judge the fit. {' '.join(self.nuts_problems)} "
                f"{differing:,} of {total} differ; a difference may be NUTS's own."
            )
        if differing:
            return (
                f"Failed: {differing:,} of {total} differ from {judge} by more than "
                "Monte Carlo noise. Refine the fit, or use NUTS for this model."
            )
        return f"Passed: all {total} agree with {judge}.{_SHARED * self.shares_backend}"


def _cost(gradients: int | None, seconds: float | None) -> str:
    parts = [
        *([] if gradients is None else [f"{gradients:,} gradients"]),
        *([] if seconds is None else [f"{seconds:.2f} CPU seconds"]),
    ]
    return ", ".join(parts) or "not recorded"
