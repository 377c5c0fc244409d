"""How well some chains have mixed, in the coordinates that mix worst."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.sampling.chains import Draws
from stanslr.sampling.mixing import Mixing, measure_mixing
from stanslr.targets.base import Target

_MOST_MEASURED, _TYPICAL_COLUMNS = 200, 20


@dataclass(frozen=True)
class Health:
    names: tuple[str, ...]
    mixing: Mixing
    typical_ess: float
    failed_share: float  # of all trajectories

    @classmethod
    def of(cls, target: Target, draws: Draws) -> Self:
        points, log_p = draws.points.swapaxes(0, 1), draws.log_p.T
        slowest = _slowest(points)
        names, watched = [target.coordinate_name(int(i)) for i in slowest], points[:, :, slowest]
        if np.ptp(log_p) > 1e-9:  # it can be flat on the unconstrained scale
            names, watched = [*names, "lp__"], np.concatenate([watched, log_p[:, :, None]], axis=2)
        typical = measure_mixing(points[:, :, :: -(-target.dim // _TYPICAL_COLUMNS)]).bulk_ess
        failed = float(draws.failures.mean())
        return cls((*names,), measure_mixing(watched), float(np.median(typical)), failed)


def _slowest(points: Floats) -> Ints:
    """The coordinates whose half chains differ most in centre or width. Ranking all is dear."""
    halves = np.array_split(points, 2, axis=1)
    means = np.concatenate([half.mean(axis=1) for half in halves])
    variances = np.array([chain.var(axis=0) for half in halves for chain in half])
    within = variances.mean(axis=0) + 1e-300
    apart = means.var(axis=0) / within + (variances / within).var(axis=0) / 2
    return np.sort(np.argsort(-np.nan_to_num(apart, nan=np.inf))[:_MOST_MEASURED])
