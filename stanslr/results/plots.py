"""Pictures of a fit. Names from the user's program are drawn as text, never as markup."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr._solution import Step
from stanslr.results.extras import require
from stanslr.structure.description import Block, Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ("#1f6fb2", "#d9731a", "#3d8f5b", "#8a5fb0", "#6b7280")
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_PANELS_A_ROW = 4
_MOST_INTERVALS = 300
_MOST_BLOCKS = 40
_FENCE = 4.0  # interquartile ranges past a quartile, which hold 99.7% of an exponential
_KOLMOGOROV_99 = 1.63  # over the root of n, it bounds an ECDF's error 99 times in 100


def plot_marginals(
    names: Sequence[str], samples: Mapping[str, Floats], *, pyplot: bool = True
) -> "Figure":
    """One panel a name, with each sample's histogram overlaid. Samples are draws by names."""
    with _panels(len(names), _PANELS_A_ROW, 1.8, pyplot) as (figure, panels):
        for index, (name, panel) in enumerate(zip(names, panels, strict=True)):
            columns = {label: draws[:, index] for label, draws in samples.items()}
            _draw_histograms(panel, {k: x[np.isfinite(x)] for k, x in columns.items()})
            panel.set_title(_shorten(name))
        if len(samples) > 1:
            lines = require("matplotlib.lines")
            handles = [lines.Line2D([], [], color=_colour(i)) for i in range(len(samples))]
            figure.legend(handles, list(samples), loc="outside upper center", ncols=len(samples))
    return figure


def plot_intervals(quantiles: Mapping[str, Floats], *, pyplot: bool = True) -> "Figure":
    """One panel a container, from its elements' 5, 50 and 95% quantiles."""
    with _panels(len(quantiles), 2, 2.2, pyplot) as (figure, panels):
        for (name, table), panel in zip(quantiles.items(), panels, strict=True):
            shown = np.unique(np.linspace(0, len(table) - 1, _MOST_INTERVALS).round().astype(int))
            low, median, high = np.where(np.isfinite(table), table, np.nan)[shown].T
            panel.vlines(shown + 1, low, high, color=_COLOURS[0], alpha=0.4, linewidth=1)
            panel.plot(shown + 1, median, ".", color=_COLOURS[0], markersize=3)
            thinned = f" ({len(shown)} of {len(table):,})" if len(shown) < len(table) else ""
            panel.set(title=_shorten(name) + thinned, xlabel="element")
            panel.locator_params(axis="x", integer=True)
    return figure


class Trace(NamedTuple):
    """One quantity's draws, by chain and then in order."""

    name: str
    draws: Floats
    ess: float
    r_hat: float


def plot_chains(traces: Sequence[Trace], divergent: Bools, *, pyplot: bool = True) -> "Figure":
    """A trace plot and a rank plot a row."""
    from scipy.stats import rankdata

    colours = require("matplotlib").colormaps["tab10" if len(divergent) <= 10 else "tab20"].colors
    with _panels(2 * len(traces), 2, 1.9, pyplot) as (figure, panels):
        figure.suptitle("The parameters that mix most slowly, with a colour for each chain")
        for trace, left, right in zip(traces, panels[::2], panels[1::2], strict=True):
            draws, place = trace.draws, np.arange(1, trace.draws.shape[1] + 1)
            ranks = (rankdata(draws).reshape(draws.shape) - 0.5) / draws.size
            level = np.linspace(0, 1, 51)
            excess = (ranks[:, :, None] <= level).mean(axis=1) - level
            for chain, colour in zip(range(len(draws)), itertools.cycle(colours)):
                left.plot(place, draws[chain], color=colour, lw=0.6, alpha=0.8)
                right.plot(level, excess[chain], color=colour, lw=0.9)
            if divergent.any():
                at = np.nonzero(divergent)[1] + 1
                left.plot(at, draws[divergent], "x", color="black", ms=4, label="divergent")
                left.legend(loc="upper right", frameon=True, fontsize=7)
            if _has_long_right_tail(draws):
                left.set_yscale("log")
                _plain_log_ticks(left.yaxis)
            reach = _KOLMOGOROV_99 / np.sqrt(draws.shape[1])
            right.axhspan(-reach, reach, color="#eef0f3", zorder=0)
            left.set_title(f"{_shorten(trace.name)}: R-hat {trace.r_hat:.2f}, ESS {trace.ess:,.0f}")
            right.set(title="ranks: independent draws stay in the band", ylabel="ECDF - uniform")
        for panel, label in zip(panels[-2:], ("draw", "fractional rank"), strict=False):
            panel.set_xlabel(label)
    return figure


def plot_optimizer(trace: Sequence[Step], *, is_source: bool, pyplot: bool = True) -> "Figure":
    """The size of each step and the misfit that remained. `is_source`: whether q gave the draws."""
    series = {
        "change in the approximation (mean square step)": [s.mean_square_step for s in trace],
        "its misfit (variance of the log importance weights)": [s.residual_variance for s in trace],
    }
    phases = np.array([step.phase for step in trace])
    position = np.arange(1, len(trace) + 1)
    with _panels(2, 2, 2.8, pyplot) as (figure, panels):
        figure.suptitle(
            "Fitting the approximation that gave the draws"
            if is_source
            else "Fitting the approximation. The draws are chains', but too few or not in order"
        )
        for (title, numbers), panel in zip(series.items(), panels, strict=True):
            values = np.array(numbers, dtype=float)
            panel.set(title=title, xlabel="iteration")
            drawable = np.isfinite(values) & (values > 0)
            if not drawable.any():
                _say(
                    panel, "zero or undefined throughout" if trace else "no iterations were needed"
                )
                continue
            for index, phase in enumerate(dict.fromkeys(phases)):
                rows = drawable & (phases == phase)
                panel.plot(
                    position[rows], values[rows], ".-", color=_colour(index), label=phase, lw=0.8
                )
            panel.set_yscale("log")
            _plain_log_ticks(panel.yaxis)
            panel.locator_params(axis="x", integer=True, min_n_ticks=1)
            panel.legend()
    return figure


def plot_structure(structure: Structure, *, pyplot: bool = True) -> "Figure":
    """The factors of q, as two lists. Arrows would be taken for the model's graph."""
    blocks = structure.blocks[:_MOST_BLOCKS]
    top = [block for block in blocks if block.level == "top"]
    groups = {
        "Drawn first": top,
        "Drawn given those" if top else "Drawn together": [b for b in blocks if b not in top],
    }
    groups = {heading: members for heading, members in groups.items() if members}
    lines = 1 + max((math.ceil(len(members) / 2) for members in groups.values()), default=1)
    with _panels(1, 1, 0.5 + 0.55 * lines, pyplot) as (figure, (panel,)):
        panel.set_axis_off()
        hidden = len(structure.blocks) - len(blocks)
        more = f" ({hidden} more are not shown)" if hidden else ""
        panel.set_title(f"The order in which the approximation draws the parameters{more}")
        for side, (heading, members) in enumerate(groups.items()):
            middle = (side + 0.5) / len(groups)
            panel.text(middle, 1 - 0.5 / lines, heading, ha="center", va="center", weight="bold")
            for index, block in enumerate(members):
                across = 0.23 * (index % 2 - 0.5) * (len(members) > 1)
                _draw_block(panel, block, (middle + across, 1 - (1.5 + index // 2) / lines))
        if not blocks:
            _say(panel, "the program has no parameters")
    return figure


@contextmanager
def _panels(
    count: int, most_a_row: int, row_height: float, pyplot: bool
) -> Iterator[tuple["Figure", list["Axes"]]]:
    """A figure that pyplot can show, or one that leaves pyplot's state alone."""
    make = require("matplotlib.pyplot").figure if pyplot else require("matplotlib.figure").Figure
    rows = max(math.ceil(count / most_a_row), 1)
    with require("matplotlib").rc_context(_STYLE):
        figure = make(figsize=(9, rows * row_height + 0.2), layout="constrained")
        columns = min(most_a_row, max(count, 2))  # a lone panel is not stretched
        yield figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _draw_histograms(panel: "Axes", columns: Mapping[str, Floats]) -> None:
    pooled = np.concatenate(list(columns.values()))
    if not len(pooled):
        _say(panel, "no finite draws")
        return
    is_whole = bool((pooled == pooled.round()).all())
    is_log = not is_whole and _has_long_right_tail(pooled)
    ranges = [_bulk(np.log(x) if is_log else x) for x in columns.values() if len(x)]
    low, high = np.min(ranges), np.max(ranges)
    edges = np.linspace(low, high, 31)
    if not (np.diff(edges) > 0).all():
        _say(panel, f"constant at {low:.6g}")
        return
    if is_whole:  # each bar holds as many whole numbers
        width = np.ceil((high - low) / 30)
        edges = (
            np.floor(low) - 0.5 + width * np.arange(np.ceil((high - np.floor(low) + 1) / width) + 1)
        )
    edges = np.exp(edges) if is_log else edges
    for index, draws in enumerate(columns.values()):
        shares = np.histogram(draws, edges)[0] / max(len(draws), 1)
        panel.stairs(shares, edges, color=_colour(index), alpha=0.2, fill=True)
        panel.stairs(shares, edges, color=_colour(index))
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)
    notes = ["log scale"] * is_log
    if (beyond := np.mean((pooled < edges[0]) | (pooled > edges[-1]))) > 0.01:
        notes.append(f"{beyond:.0%} of draws lie beyond")
    panel.set_xlabel("; ".join(notes), fontsize=7)
    if is_log:
        panel.set_xscale("log")
        _plain_log_ticks(panel.xaxis)
    else:
        panel.locator_params(axis="x", nbins=4)


def _bulk(draws: Floats) -> tuple[float, float]:
    """The range to show: nearly all of the draws, unless a tail would crush the rest."""
    least, first, third, most = np.quantile(draws, [0.002, 0.25, 0.75, 0.998])
    reach = _FENCE * (third - first) or np.inf
    return max(least, first - reach), min(most, third + reach)


def _has_long_right_tail(draws: Floats) -> bool:
    return bool(draws.min() > 0 and _bulk(draws)[1] < np.quantile(draws, 0.99))


def _plain_log_ticks(axis: Any) -> None:
    """Matplotlib's own labels are written in markup, which is turned off here."""
    ticker = require("matplotlib.ticker")
    low, high = axis.get_data_interval()
    subs = (1.0,) if high > 100 * low else (1.0, 3.0) if high > 10 * low else (1.0, 2.0, 5.0)
    is_narrow = high < 3 * low
    axis.set_major_locator(
        ticker.MaxNLocator(4) if is_narrow else ticker.LogLocator(subs=subs, numticks=5)
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _draw_block(panel: "Axes", block: Block, place: tuple[float, float]) -> None:
    size = f" ({block.size:,})" if block.size != 1 else ""
    fill = "#fdebd7" if block.level == "top" else "#dceaf7"
    box = {"boxstyle": "round,pad=0.4", "facecolor": fill, "edgecolor": "#6b7280"}
    text = f"{_shorten(block.name)}{size}\n{_shorten(block.family)}"
    panel.text(*place, text, ha="center", va="center", bbox=box, fontsize=8)


def _say(panel: "Axes", text: str) -> None:
    panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes)
    panel.set(xticks=[], yticks=[])


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _shorten(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:18]}…{text[-11:]}"
