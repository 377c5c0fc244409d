"""The picture of how a fit's returned draws were reached."""

from typing import TYPE_CHECKING

import numpy as np

from stanslr.results import plots
from stanslr.results.precision import diagnose
from stanslr.results.record import Record
from stanslr.results.selection import parameter_runs
from stanslr.results.variables import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 4
_MOST_RANKED = 200  # elements of each parameter, evenly spread


def plot_convergence(record: Record, layout: Layout, *, pyplot: bool = True) -> "Figure":
    """For chains, the worst-mixing element of each of the worst-mixing parameters."""
    sample = record.sample
    if (rows := sample.by_chain) is None or sample.divergent is None:
        return plots.plot_optimizer(record.trace, is_source=record.method != "mcmc", pyplot=pyplot)
    worst = []
    for run in parameter_runs(record, layout):
        columns = np.arange(run.start, run.stop)[:: (run.stop - run.start) // _MOST_RANKED + 1]
        _, bulk, tail, r_hat = diagnose(record, sample.values[:, columns]).T
        if np.isfinite(bulk).any():
            index = int(np.nanargmin(ess := np.fmin(bulk, tail)))
            worst.append((ess[index], r_hat[index], int(columns[index])))
    traces = [
        plots.Trace(record.column_names[column], sample.values[rows, column], ess, r_hat)
        for ess, r_hat, column in sorted(worst)[:_MOST_SHOWN]
    ]
    return plots.plot_chains(traces, sample.divergent[rows], pyplot=pyplot)
