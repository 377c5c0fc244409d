"""Means, standard deviations and quantiles, as numbers and as text."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import StanslrWarning
from stanslr.results.record import Record
from stanslr.results.variables import Layout

STATISTICS = ("Mean", "StdDev", "5%", "50%", "95%")
_CHUNK_NUMBERS = 2_000_000
_SHOWN_ELEMENTS = 12


def summarize(values: Floats) -> Floats:
    """One row of `STATISTICS` a column, in chunks so that the draws are never copied whole."""
    n_draws, n_columns = values.shape
    table = np.empty((n_columns, len(STATISTICS)))
    width = max(_CHUNK_NUMBERS // n_draws, 1)
    with np.errstate(all="ignore"):  # generated quantities may hold infinities and NaN
        for start in range(0, n_columns, width):
            chunk, rows = values[:, start : start + width], table[start : start + width]
            rows[:, 0] = chunk.mean(axis=0)
            rows[:, 1] = chunk.std(axis=0, ddof=1) if n_draws > 1 else np.nan
            rows[:, 2:] = np.quantile(chunk, [0.05, 0.5, 0.95], axis=0).T
    return table


def format_row(statistics: Floats) -> list[str]:
    """Every figure to the place of the standard deviation's second digit."""
    mean, spread = abs(float(statistics[0])), float(statistics[1])
    if not 1e-12 * mean < spread < math.inf:
        return [f"{x:.6g}" for x in statistics]
    place = math.floor(math.log10(spread)) - 1
    if -6 <= place <= 5:
        return [f"{x:z.{max(-place, 0)}f}" for x in statistics]
    digits = math.floor(math.log10(max(mean, spread))) - place
    return [f"{x:.{1 if i == 1 else digits}e}" for i, x in enumerate(statistics)]


def summary_rows(record: Record, layout: Layout) -> list[Sequence[str]]:
    """A header and a row a column, with long containers cut short."""
    rows: list[Sequence[str]] = [("", *STATISTICS)]
    for columns in layout.select(None):
        size = columns.stop - columns.start
        shown = slice(columns.start, columns.start + (size if size <= _SHOWN_ELEMENTS else 3))
        table = summarize(record.sample.values[:, shown])
        names = record.column_names[shown]
        rows += [(name, *format_row(row)) for name, row in zip(names, table, strict=True)]
        if size > _SHOWN_ELEMENTS:
            rows.append((f"... {size - len(names):,} more", *[""] * len(STATISTICS)))
    return rows


def summary_text(record: Record, layout: Layout) -> str:
    rows = summary_rows(record, layout)
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in rows
    )


def key_figures(record: Record) -> dict[str, str]:
    """How the draws were made, and the figures that go beside a verdict."""
    assessment = record.assessment
    return {
        "draws": f"{len(record.sample.values):,} ({record.method})",
        "seed": str(record.seed),
        "converged": "yes" if record.converged else "no",
        "R-squared": f"{assessment.r_squared:.4f}",
        "Pareto k": f"{assessment.pareto_k:.2f}" if np.isfinite(assessment.pareto_k) else "-",
        "ELBO": f"{assessment.elbo:.2f}",
        "gradients": f"{record.cost.n_gradients:,}",
        "CPU seconds": f"{record.cost.cpu_seconds:.2f}",
    }


def verdict_text(record: Record) -> str:
    reasons = (f"  - {reason}" for reason in record.assessment.reasons)
    return "\n".join([f"verdict: {record.assessment.verdict}", *reasons])


def warn_unless_good(record: Record, stacklevel: int = 3) -> None:
    """By default the warning points at the line that called our caller."""
    if record.assessment.verdict != "good":
        message = f"{record.origin.name}: {verdict_text(record)}"
        warnings.warn(message, StanslrWarning, stacklevel=stacklevel)
