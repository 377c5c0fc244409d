"""Time against accuracy, for each approximation on each posterior where NUTS is slow."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from benchmarks.methods import METHODS
from benchmarks.rows import Row
from benchmarks.scoring import relative_error
from benchmarks.summaries import APPROXIMATIONS, compared_approximations
from benchmarks.tables import cpu_by_method

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES = ("#0072b2", "o"), ("#d55e00", "^"), ("#009e73", "s")


def draw_picture(rows: Sequence[Row]) -> "Figure":
    from matplotlib.figure import Figure

    figure, nuts = Figure((7.5, 4.6), layout="constrained"), cpu_by_method(rows)["cmdstan"]
    axes = figure.subplots()
    answered = [r for r in compared_approximations(rows) if r.cpu and (r.suite, r.case) in nuts]
    for method, (colour, marker) in zip(APPROXIMATIONS, _STYLES, strict=True):
        runs = [run for run in answered if run.method == method]
        times = [(run.cpu or 0) / nuts[run.suite, run.case] for run in runs]
        errors = [relative_error(run.shift, run.spread) for run in runs]
        axes.scatter(
            times, errors, 22, colour, marker=marker, alpha=0.7, label=METHODS[method].label
        )
    axes.axhspan(0.03, 1, color="0.93", zorder=0, label="as accurate as NUTS")
    axes.axvline(1, color="black", linewidth=1, label="the time of NUTS")
    axes.set(xscale="log", yscale="log", ylim=(0.03, 16))
    axes.set(xlabel="CPU time, as a share of NUTS's in CmdStan")
    axes.set(ylabel="worst error, as a multiple of what is allowed")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, columnspacing=1)
    return figure
