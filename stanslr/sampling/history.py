"""The draws that chains have made so far, thinned to fit in memory, and how healthy they are."""

from dataclasses import dataclass

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.sampling.chains import Draws
from stanslr.sampling.mixing import Mixing, measure_mixing
from stanslr.targets.base import Target

_POOLED_CHAINS = 4  # R-hat is noisy on many short chains, so they are joined end to end
_MOST_MEASURED, _TYPICAL_COLUMNS = 200, 20


@dataclass(frozen=True)
class Health:
    """Of the columns that mix worst."""

    names: tuple[str, ...]
    mixing: Mixing
    typical_ess: float
    divergent_share: float


class History:
    """Every `stride`-th iteration, with the step size that made it."""

    def __init__(self, capacity: int) -> None:
        """`capacity` counts iterations."""
        self.capacity, self.stride, self._since = capacity, 1, 0
        self._rows: list[Draws] = []
        self._steps: list[float] = []
        self._divergent: list[float] = []  # the mean over each stride
        self._pending = 0.0

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, row: Draws, step: float) -> None:
        self._since += 1
        self._pending += float(row.divergent.mean())
        if self._since < self.stride:
            return
        self._rows.append(row)
        self._steps.append(step)
        self._divergent.append(self._pending / self._since)
        self._since, self._pending = 0, 0.0
        if len(self) >= self.capacity and not len(self) % 2:
            self._divergent = np.reshape(self._divergent, (-1, 2)).mean(axis=1).tolist()
            self._rows, self._steps = self._rows[1::2], self._steps[1::2]
            self.stride *= 2

    def keep_last(self, count: int) -> None:
        first = max(len(self) - count, 0)
        del self._rows[:first], self._steps[:first], self._divergent[:first]

    def since_step(self, step: float) -> int:
        """How many of the latest draws were made with at least this step."""
        slower = np.flatnonzero(np.less(self._steps, step))
        return len(self) - 1 - int(slower[-1]) if len(slower) else len(self)

    def draws(self, most: float = np.inf) -> Draws:
        every = max(int(np.ceil(len(self) / most)), 1)
        return Draws.joined(self._rows[(len(self) - 1) % every :: every])

    @property
    def divergent_share(self) -> float:
        return float(np.mean(self._divergent))

    def health(self, target: Target) -> Health:
        points = np.concatenate([row.points for row in self._rows])
        log_p = np.concatenate([row.log_p for row in self._rows])
        slowest = _slowest(points)
        names, watched = [target.coordinate_name(int(i)) for i in slowest], points[:, :, slowest]
        if np.ptp(log_p) > 1e-9:  # it can be flat on the unconstrained scale
            names, watched = [*names, "lp__"], np.concatenate([watched, log_p[:, :, None]], axis=2)
        typical = _pooled(points[:, :, :: -(-target.dim // _TYPICAL_COLUMNS)]).bulk_ess
        return Health((*names,), _pooled(watched), float(np.median(typical)), self.divergent_share)


def _pooled(values: Floats) -> Mixing:
    return measure_mixing(values.swapaxes(0, 1).reshape(_POOLED_CHAINS, -1, values.shape[2]))


def _slowest(points: Floats) -> Ints:
    """The coordinates whose chains differ most in centre or width. Ranking all would be dear."""
    means, variances = points.mean(axis=0), points.var(axis=0)
    within = variances.mean(axis=0) + 1e-300
    apart = means.var(axis=0) / within + (variances / within).var(axis=0) / 2
    return np.sort(np.argsort(-np.nan_to_num(apart, nan=np.inf))[:_MOST_MEASURED])
