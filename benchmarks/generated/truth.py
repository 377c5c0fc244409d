"""A problem's marginals as a reference, with the share of the mass that its main mode holds."""

from typing import Any

import numpy as np
from scipy.signal import find_peaks

from benchmarks import scoring
from benchmarks.generated.problem import LEVELS, Marginals, Problem

LEAST_DRAWS = 20_000  # behind any marginal that is not computed outright
_VALLEY = 3  # modes are separate if the density between them falls this far below both
_BIN = 2  # steps of LEVELS; narrower bins would show noise as valleys


def reference_of(problem: Problem) -> dict[str, Any]:
    marginals = problem.marginals(np.random.default_rng(0))
    names = [
        ".".join([name, *(str(i + 1) for i in index)])
        for name, quantiles in marginals.items()
        for index in np.ndindex(quantiles.shape[1:])
    ]
    table = np.hstack([quantiles.reshape(len(LEVELS), -1) for quantiles in marginals.values()])

    def at(levels: tuple[float, ...]) -> list[list[float]]:
        return list(table[np.abs(LEVELS[:, None] - levels).argmin(axis=0)].tolist())

    return {
        "names": names,
        "quantiles": at(scoring.LEVELS),
        "tails": at(scoring.TAILS),
        "checks": {"least_ess": LEAST_DRAWS, "worst_rhat": 1, "divergent_share": 0},
        "main_mode": main_mode_share(marginals, problem.groups_choose_apart),
    }


def main_mode_share(marginals: Marginals, groups_choose_apart: bool = False) -> float:
    """As far as the marginals show it."""
    joint: Any = np.prod if groups_choose_apart else np.min
    return min(
        float(joint([_largest_basin(column) for column in values.reshape(len(LEVELS), -1).T]))
        for values in marginals.values()
    )


def _largest_basin(quantiles: np.ndarray) -> float:
    values = np.log(quantiles) if quantiles[0] > 0 else quantiles
    widths = values[_BIN:] - values[:-_BIN] + 1e-300  # of bins with equal mass
    valleys, _ = find_peaks(np.log(widths), prominence=np.log(_VALLEY))
    return float(np.diff([0, *LEVELS[valleys + _BIN // 2], 1]).max())
