"""Accuracy against cost, on the posteriors that every method ran."""

from matplotlib.figure import Figure

from benchmarks.methods import METHODS
from benchmarks.report_data import Board, finished, geometric_mean

_MARKERS = "osD^vP<>X*hp"


def draw(board: Board) -> Figure:
    """A faint point for each run, and a solid one at each method's geometric mean."""
    shared = board.shared_by(board.methods)
    nuts = board.cost("nuts")
    figure = Figure(figsize=(8.5, 4.4), layout="constrained")
    axes = figure.subplots(subplot_kw={"xscale": "log", "yscale": "log"})
    for index, method in enumerate(board.methods):
        runs = finished(board.of(method, lambda name: name in shared and name in nuts))
        if not runs:
            continue
        costs = [run["cpu"] / nuts[run["posterior"]] for run in runs]
        # The rule saturates, so larger errors are not told apart.
        errors = [min(max(run["shift"] / 0.25, run["spread"] / 0.2), 12) for run in runs]
        style = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)]}
        axes.scatter(costs, errors, s=14, alpha=0.35, linewidths=0, **style)
        centre = geometric_mean(costs), geometric_mean(errors)
        label, layer = METHODS[method].label, len(board.methods) + 2 - index
        axes.scatter(*centre, s=110, edgecolors="black", label=label, zorder=layer, **style)
    for level, label in ((1, "NUTS-grade below"), (2, "misleading above")):
        axes.axhline(level, color="0.4", linewidth=0.8, linestyle="--")
        where = axes.get_yaxis_transform()
        axes.text(0.995, level, label, transform=where, ha="right", va="bottom", color="0.3")
    axes.set_yticks([0.25, 0.5, 1, 2, 4, 8], ["0.25", "0.5", "1", "2", "4", "8"])
    axes.tick_params(axis="y", which="minor", left=False, labelleft=False)
    axes.set(
        xlabel="CPU time, relative to default NUTS",
        ylabel="worst parameter's error, relative to the limit",
        title=f"Accuracy against cost on {len(shared)} posteriors",
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    return figure
