"""Means, standard deviations, quantiles and their precision, as numbers and as text."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.errors import StanslrWarning
from stanslr.results.precision import DIAGNOSTICS, diagnose, effective_draws
from stanslr.results.record import Record
from stanslr.results.variables import Layout

QUANTILES = (0.05, 0.5, 0.95)
_CHUNK_NUMBERS = 2_000_000
_SHOWN_ELEMENTS = 12


def headings(quantiles: Sequence[float] = QUANTILES) -> list[str]:
    return ["Mean", "StdDev", *(f"{100 * level:.10g}%" for level in quantiles), *DIAGNOSTICS]


def summarize(record: Record, values: Floats, quantiles: Sequence[float] = QUANTILES) -> Floats:
    """One row of `headings` a column, in chunks so that the draws are never copied whole."""
    n_draws, n_columns = values.shape
    table = np.empty((n_columns, len(headings(quantiles))))
    with np.errstate(all="ignore"):  # generated quantities may hold infinities and NaN
        for columns in chunks(n_columns, max(_CHUNK_NUMBERS // n_draws, 1)):
            chunk, rows = values[:, columns], table[columns]
            rows[:, 0] = chunk.mean(axis=0)
            rows[:, 1] = chunk.std(axis=0, ddof=1) if n_draws > 1 else np.nan
            rows[:, 2 : -len(DIAGNOSTICS)] = np.quantile(chunk, quantiles, axis=0).T
            rows[:, -len(DIAGNOSTICS) :] = diagnose(record, chunk)
    return table


def text_headings(record: Record) -> list[str]:
    """Without the diagnostics that these draws do not have."""
    if record.sample.by_chain is not None:
        return ["", *headings()]
    return ["", *headings()[: -len(DIAGNOSTICS)], *["MCSE"] * bool(effective_draws(record))]


def text_rows(record: Record, columns: Sequence[int]) -> list[Sequence[str]]:
    table, width = summarize(record, record.sample.values[:, columns]), len(text_headings(record))
    names = [record.column_names[index] for index in columns]
    return [(name, *_formatted(row))[:width] for name, row in zip(names, table, strict=True)]


def _formatted(row: Floats) -> list[str]:
    forms = zip(row[-len(DIAGNOSTICS) :], (".2g", ".0f", ".0f", ".2f"), strict=True)
    diagnostics = ["-" if np.isnan(x) else format(x, form) for x, form in forms]
    return [*format_row(row[: -len(DIAGNOSTICS)]), *diagnostics]


def format_row(statistics: Floats) -> list[str]:
    """Every figure to the spread's second digit. A long tail must not round the quantiles away."""
    mean, spread = abs(float(statistics[0])), float(statistics[1])
    if not 1e-12 * mean < spread < math.inf:
        return [f"{x:.6g}" for x in statistics]
    gap = float(np.diff(statistics[2:]).min()) or spread
    place = math.floor(math.log10(np.clip(gap, spread / 100, spread))) - 1
    if -6 <= place <= 5:
        return [f"{x:z.{max(-place, 0)}f}" for x in statistics]
    digits = math.floor(math.log10(max(mean, spread))) - place
    return [f"{x:.{1 if i == 1 else digits}e}" for i, x in enumerate(statistics)]


def summary_rows(record: Record, layout: Layout) -> list[Sequence[str]]:
    """A header and a row a column, with long containers cut short."""
    rows: list[Sequence[str]] = [text_headings(record)]
    for run in layout.select(None):
        columns = range(run.start, run.stop)
        shown = columns if len(columns) <= _SHOWN_ELEMENTS else columns[:3]
        rows += text_rows(record, shown)
        if hidden := len(columns) - len(shown):
            rows.append((f"... {hidden:,} more", *[""] * (len(rows[0]) - 1)))
    return rows


def summary_text(record: Record, layout: Layout) -> str:
    rows = summary_rows(record, layout)
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in rows
    )


def key_figures(record: Record) -> dict[str, str]:
    """How the draws were made. Figures of the approximation appear only beside its own draws."""
    assessment, sample = record.assessment, record.sample
    figures = {"draws": f"{len(sample.values):,} ({record.method})"}
    if sample.chain is not None and sample.divergent is not None:
        figures["chains"] = str(len(np.unique(sample.chain)))
        figures["divergent draws"] = f"{sample.divergent.sum():,}"
    if size := effective_draws(record):
        figures["effective draws"] = f"{size:,.0f}"
    figures |= {"seed": str(record.seed), "converged": "yes" if record.converged else "no"}
    if record.method == "variational" and np.isfinite(assessment.elbo):
        figures["R-squared"] = f"{assessment.r_squared:.4f}"
        figures["Pareto k"] = (
            f"{assessment.pareto_k:z.2f}" if np.isfinite(assessment.pareto_k) else "-"
        )
        figures["ELBO"] = f"{assessment.elbo:.2f}"
    return figures | {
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
