"""A fit as HTML: a self-contained page, or a notebook's view. No scripts; all text is escaped."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from stanslr import _html
from stanslr._arrays import Floats
from stanslr.results import plots
from stanslr.results.convergence import plot_convergence
from stanslr.results.files import PathLike, write_atomically
from stanslr.results.record import Record
from stanslr.results.selection import telling_columns
from stanslr.results.summary import QUANTILES, key_figures, summary_rows, text_headings, text_rows
from stanslr.results.variables import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OPEN_ROWS = 12  # a longer container is folded, and drawn as intervals
_MOST_FOLDED_ROWS = 200
_MOST_INTERVAL_PANELS = 12
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2937; max-width: 58rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #e5e7eb; }
img { width: 100%; }
pre { background: #f6f7f9; padding: .8rem; white-space: pre-wrap; font-size: 13px; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .6rem; text-align: right; border-bottom: 1px solid #f0f1f3; }
th:first-child, td:first-child { text-align: left; }
summary { cursor: pointer; padding: .3rem 0; }
dl { display: flex; flex-wrap: wrap; gap: .5rem 1.8rem; }
dt { color: #596273; font-size: 13px; }
dd { margin: 0; }
"""


@dataclass(frozen=True)
class Overlay:
    """A comparison with NUTS: its text, and both sets of draws for the columns to show."""

    text: str
    names: Sequence[str]
    fit_draws: Floats
    nuts_draws: Floats


def write_report(
    record: Record, layout: Layout, path: PathLike, methods: str, overlay: Overlay | None = None
) -> None:
    title = escape(record.origin.name)
    sections = [
        "<!doctype html><html lang=en><meta charset=utf-8>",
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        f"<title>{title}: stanslr report</title><style>{_CSS}</style><h1>{title}</h1>",
        _verdict(record),
        _comparison(overlay) if overlay else "",
        _marginals(record, layout),
        _summary(record, layout),
        "<h2>Convergence</h2>",
        _image(plot_convergence(record, layout, pyplot=False), "How the draws were reached"),
        "<h2>For a methods section</h2>",
        *(f"<p>{escape(paragraph)}</p>" for paragraph in methods.split("\n\n")),
        _structure(record),
        _program(record),
        "</html>",
    ]
    with write_atomically(path) as file:
        file.write("\n".join(sections).encode(errors="replace"))


def notebook_view(record: Record, layout: Layout) -> str:
    """What `print(fit)` shows. It draws nothing, so it is quick and needs no extra."""
    header, *rows = summary_rows(record, layout)
    figures = ", ".join(f"{label} {value}" for label, value in key_figures(record).items())
    notes = _html.note(f"{record.origin.name}: {figures}") + _html.note(record.method_detail)
    return f"<div>{_banner(record)}{_html.table(header, rows)}{notes}</div>"


def _banner(record: Record) -> str:
    verdict = record.assessment.verdict
    return _html.banner(verdict, f"Verdict: {verdict}", map(str, record.assessment.reasons))


def _verdict(record: Record) -> str:
    figures = "".join(
        f"<div><dt>{label}<dd>{escape(value)}</div>" for label, value in key_figures(record).items()
    )
    return f"{_banner(record)}<dl>{figures}</dl>{_html.note(record.method_detail)}"


def _comparison(overlay: Overlay) -> str:
    samples = {"stanslr": overlay.fit_draws, "NUTS": overlay.nuts_draws}
    figure = plots.plot_marginals(overlay.names, samples, pyplot=False)
    picture = _image(figure, "Marginals of the fit and of NUTS")
    return f"<h2>Comparison with NUTS</h2><pre>{escape(overlay.text)}</pre>{picture}"


def _marginals(record: Record, layout: Layout) -> str:
    columns = telling_columns(record, layout)
    if not columns:
        return ""
    names = [record.column_names[index] for index in columns]
    figure = plots.plot_marginals(names, {"": record.sample.values[:, columns]}, pyplot=False)
    note = ""
    if len(columns) < len(record.column_names):
        note = _html.note(
            f"{len(columns)} of {len(record.column_names):,} columns: any that the verdict names, "
            "and the first of each parameter. fit.plot_marginals(names) draws others."
        )
    return f"<h2>Marginals</h2>{note}{_image(figure, 'Histograms of the draws')}"


def _summary(record: Record, layout: Layout) -> str:
    short: list[int] = []
    long: dict[str, slice] = {}
    for name in layout.names:
        run = layout.columns(name)
        if run.stop - run.start > _MOST_OPEN_ROWS:
            long[name] = run
        else:
            short += range(run.start, run.stop)

    def rows(columns: Sequence[int]) -> str:
        return _html.table(text_headings(record), text_rows(record, columns))

    parts = ["<h2>Summary</h2>", rows(short) if short else ""]
    if long:
        with np.errstate(all="ignore"):
            drawn = {
                name: np.quantile(record.sample.values[:, long[name]], QUANTILES, axis=0).T
                for name in list(long)[:_MOST_INTERVAL_PANELS]
            }
        parts.append(_html.note("Longer variables: each element's median and 90% interval."))
        parts.append(_image(plots.plot_intervals(drawn, pyplot=False), "Intervals by element"))
    for name, run in long.items():
        columns = range(run.start, run.stop)
        cut = f"The first {_MOST_FOLDED_ROWS}; fit.summary() has them all."
        note = _html.note(cut if len(columns) > _MOST_FOLDED_ROWS else "")
        label = f"{name}: {len(columns):,} elements"
        parts.append(_folded(label, note + rows(columns[:_MOST_FOLDED_ROWS])))
    return "\n".join(parts)


def _structure(record: Record) -> str:
    picture = _image(
        plots.plot_structure(record.structure, pyplot=False), "The factors of the approximation"
    )
    return f"<h2>The approximation</h2>{picture}<pre>{escape(str(record.structure))}</pre>"


def _program(record: Record) -> str:
    recipe = record.origin.recipe
    return _folded("Stan program", f"<pre>{escape(recipe.code)}</pre>") if recipe else ""


def _folded(label: str, html: str) -> str:
    return f"<details><summary>{escape(label)}</summary>{html}</details>"


def _image(figure: "Figure", description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=160, metadata={"Software": None})
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
