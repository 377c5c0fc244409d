"""Pictures of a fit. Names from the user's program are drawn as text, never as markup."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.fitting.problem import Step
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


def plot_convergence(trace: Sequence[Step], *, pyplot: bool = True) -> "Figure":
    """The size of each step and the misfit that remained, coloured by the optimizer's phase."""
    series = {
        "mean square step": [step.mean_square_step for step in trace],
        "Var[log p - log q]": [step.residual_variance for step in trace],
    }
    phases = np.array([step.phase for step in trace])
    position = np.arange(1, len(trace) + 1)
    with _panels(2, 2, 2.6, pyplot) as (figure, panels):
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
                logs = np.log10(values[rows])
                panel.plot(position[rows], logs, ".-", color=_colour(index), label=phase, lw=0.8)
            panel.set_ylabel("log10")
            panel.locator_params(axis="x", integer=True)
            panel.legend()
    return figure


def plot_structure(structure: Structure, *, pyplot: bool = True) -> "Figure":
    """The blocks of q in columns by depth, with an arrow from each parent."""
    blocks = structure.blocks[:_MOST_BLOCKS]
    layers = _layers(blocks)
    height = 0.6 + 0.62 * max(map(len, layers), default=1)
    place = {
        block.name: ((depth + 0.5) / len(layers), 1 - (row + 0.5) / len(layer))
        for depth, layer in enumerate(layers)
        for row, block in enumerate(layer)
    }
    with _panels(1, 1, height, pyplot) as (figure, (panel,)):
        panel.set_axis_off()
        hidden = len(structure.blocks) - len(blocks)
        panel.set_title(structure.form + (f" ({hidden} more blocks not drawn)" if hidden else ""))
        labels = {block.name: _draw_block(panel, block, place[block.name]) for block in blocks}
        for block in blocks:
            for parent in block.parents:
                if parent in labels and parent != block.name:
                    columns_apart = (place[block.name][0] - place[parent][0]) * len(layers)
                    _draw_arrow(panel, labels[parent], labels[block.name], columns_apart > 1.5)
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
    tails = [np.quantile(x, [0.002, 0.998]) for x in columns.values() if len(x)]
    if not tails:
        _say(panel, "no finite draws")
        return
    low, high = np.min(tails), np.max(tails)
    edges = np.linspace(low, high, 31)
    if not (np.diff(edges) > 0).all():
        _say(panel, f"constant at {low:.6g}")
        return
    if high - low <= 30 and all((x == x.round()).all() for x in columns.values()):
        edges = np.arange(np.floor(low) - 0.5, np.ceil(high) + 1)
    for index, draws in enumerate(columns.values()):
        shares = np.histogram(draws, edges)[0] / max(len(draws), 1)
        panel.stairs(shares, edges, color=_colour(index), alpha=0.2, fill=True)
        panel.stairs(shares, edges, color=_colour(index))
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)
    panel.locator_params(axis="x", nbins=4)


def _layers(blocks: Sequence[Block]) -> list[list[Block]]:
    """Blocks by depth: the top first, then each other block after its deepest parent."""
    depth = {block.name: int(block.level != "top") for block in blocks}
    for _ in range(4):  # bounds the columns, and ends even where parents form a cycle
        depth = {
            b.name: max([depth[b.name], *(depth.get(p, -1) + 1 for p in b.parents if p != b.name)])
            for b in blocks
        }
    return [[b for b in blocks if depth[b.name] == level] for level in sorted(set(depth.values()))]


def _draw_block(panel: "Axes", block: Block, place: tuple[float, float]) -> Any:
    size = f" ({block.size:,})" if block.size != 1 else ""
    fill = "#fdebd7" if block.level == "top" else "#dceaf7"
    box = {"boxstyle": "round,pad=0.4", "facecolor": fill, "edgecolor": "#6b7280"}
    text = f"{_shorten(block.name)}{size}\n{block.level}: {_shorten(block.family)}"
    return panel.text(*place, text, ha="center", va="center", bbox=box, fontsize=8)


def _draw_arrow(panel: "Axes", parent: Any, child: Any, bowed: bool) -> None:
    """An arrow that skips a column bows, or it would seem to end at the block that it passes."""
    style = {"arrowstyle": "->", "color": "#6b7280", "shrinkA": 4, "shrinkB": 4}
    style["connectionstyle"] = f"arc3,rad={0.2 * bowed}"
    panel.annotate(
        "", (0, 0.5), (1, 0.5), xycoords=child, textcoords=parent, arrowprops=style, zorder=1
    )


def _say(panel: "Axes", text: str) -> None:
    panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes)
    panel.set(xticks=[], yticks=[])


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _shorten(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:18]}…{text[-11:]}"
