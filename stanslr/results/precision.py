"""How precisely a fit's draws tell the posterior: Monte Carlo errors, ESS and R-hat."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.results.record import Record
from stanslr.sampling.mixing import mean_ess, measure_mixing

DIAGNOSTICS = ("MCSE", "ESS_bulk", "ESS_tail", "R_hat")


def effective_draws(record: Record) -> float | None:
    """Of draws from q. They are independent, but q is known to be right only as far as checked."""
    if record.checked_draws is None or record.assessment.verdict == "unreliable":
        return None
    return 1 / (1 / len(record.sample.values) + 1 / record.checked_draws)


def diagnose(record: Record, values: Floats) -> Floats:
    """One row of `DIAGNOSTICS` for each column of the fit's `values`; NaN where there is none."""
    table = np.full((values.shape[1], len(DIAGNOSTICS)), np.nan)
    with np.errstate(all="ignore"):
        spread = values.std(axis=0, ddof=1) if len(values) > 1 else table[:, 0]
        varies = np.isfinite(spread) & (np.ptp(values, axis=0) > 1e-14 * np.abs(values[0]))
        if (rows := record.sample.by_chain) is not None:
            chains = values[:, varies][rows]
            mixing = measure_mixing(chains)
            tail = np.where(mixing.tail_ess > 0, mixing.tail_ess, np.nan)  # a count may have none
            error = spread[varies] / np.sqrt(mean_ess(chains))
            table[varies] = np.column_stack([error, mixing.bulk_ess, tail, mixing.r_hat])
        elif size := effective_draws(record):
            table[varies, 0], table[varies, 1:3] = spread[varies] / np.sqrt(size), size
    return table
