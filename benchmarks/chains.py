"""Stan's NUTS on the embedded backend, and its health by Stan's own estimators."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from stanslr.targets.embedded import NutsRun, sample_nuts

__all__ = ["NutsRun", "sample_nuts"]

Health: TypeAlias = Mapping[str, float]


def parameter_names(target: Any) -> list[str]:
    return list(target.column_names(target.parameter_names))


def columns_of(run: NutsRun, names: Sequence[str]) -> np.ndarray:
    place = {name: index for index, name in enumerate(run.column_names)}
    return run.draws[:, :, [place[name] for name in names]]


def varies(draws: np.ndarray) -> np.ndarray:
    return np.asarray(np.ptp(draws, axis=0) > 1e-12 * np.abs(draws).max(axis=0))


def measure_health(chains: np.ndarray, divergent_share: float) -> dict[str, float]:
    """For draws indexed by chain, iteration and parameter."""
    import stanli

    chains = chains[:, :, varies(chains.reshape(-1, chains.shape[2]))]
    names = [f"x{index}" for index in range(chains.shape[2])]
    summary = stanli.Fit(names, chains, None, 0, 0).summary()
    # A chain that never moved gives NaN.
    ess = np.nan_to_num(np.minimum(summary.ess_bulk, summary.ess_tail))
    return {
        "least_ess": int(ess.min()),
        "worst_rhat": round(float(np.nan_to_num(summary.r_hat, nan=99, posinf=99).max()), 3),
        "divergent_share": float(divergent_share),
    }


def health_of(run: NutsRun, names: Sequence[str], draws: int = 1000) -> dict[str, float]:
    """`draws` counts a chain's iterations after warm-up, before any thinning."""
    return measure_health(columns_of(run, names), run.divergences.mean() / draws)


def is_healthy(health: Health) -> bool:
    """Good enough to serve as a reference."""
    return (
        health["least_ess"] >= 400
        and health["worst_rhat"] <= 1.02
        and health["divergent_share"] <= 0.005
    )


def warns(health: Health) -> bool:
    """Whether Stan's diagnostics would complain of four chains."""
    return health["least_ess"] < 400 or health["worst_rhat"] > 1.01 or health["divergent_share"] > 0
