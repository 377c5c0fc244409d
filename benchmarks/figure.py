"""Accuracy against cost, on the posteriors where NUTS takes a second or more."""

from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

import matplotlib
from matplotlib.figure import Figure

from benchmarks.methods import METHODS
from benchmarks.rows import Row
from benchmarks.scoring import relative_error
from benchmarks.tables import cpu_by_method

_MARKERS = "osD^vP<>X*hHpd"
_LARGEST_ERROR = 12  # the rule saturates, so larger errors are not told apart


def save_figure(rows: Sequence[Row], path: Path) -> None:
    """A faint point for each posterior's first seed, and a solid one at their geometric mean."""
    nuts = {key: cpu for key, cpu in cpu_by_method(rows)["nuts"].items() if cpu >= 1}
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    for index, (name, method) in enumerate(METHODS.items()):
        points = {
            key: (row.cpu / nuts[key], min(relative_error(row.shift, row.spread), _LARGEST_ERROR))
            for row in sorted(rows, key=lambda row: row.key, reverse=True)
            if row.method == name and row.shift is not None and row.cpu
            if (key := (row.suite, row.case)) in nuts
        }
        if not points:
            continue
        costs, errors = zip(*points.values(), strict=True)
        colour, marker = f"C{index}", _MARKERS[index]
        axes.scatter(costs, errors, 14, colour, marker=marker, alpha=0.35, linewidths=0)
        axes.scatter(
            *(geometric_mean(costs), geometric_mean(errors), 110, colour),
            marker=marker,
            edgecolors="black",
            label=f"{method.label} ({len(points)})",
            zorder=len(METHODS) + 2 - index,
        )
    for level, label in ((1, "NUTS-grade below"), (2, "misleading above")):
        axes.axhline(level, color="0.4", linewidth=0.8, linestyle="--")
        where = axes.get_yaxis_transform()
        axes.text(0.995, level, label, transform=where, ha="right", va="bottom", color="0.3")
    axes.set_yticks([0.25, 0.5, 1, 2, 4, 8], ["0.25", "0.5", "1", "2", "4", "8"])
    axes.tick_params(axis="y", which="minor", left=False, labelleft=False)
    axes.set(
        xlabel="CPU time, relative to default NUTS",
        ylabel="worst parameter's error, relative to the limit",
        title="Accuracy against cost, where NUTS takes a second or more",
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, title="method (posteriors)")
    # Text stays text and nothing depends on the date, so the same rows give the same small file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "stanslr"}):
        figure.savefig(path, metadata={"Date": None})
