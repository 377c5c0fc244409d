"""q as a chain of levels that map standard normal noise to the program's coordinates."""

from dataclasses import asdict, dataclass
from typing import ClassVar, Self

import numpy as np

from stanslr._arrays import Floats, chunks
from stanslr.approximation.base import Approximation, State
from stanslr.approximation.noise import stratified_normal
from stanslr.approximation.top import log_standard_normal
from stanslr.levels.coupling import DenseCoupling, SparseCoupling
from stanslr.levels.level import CACHED_NUMBERS, Level, Parents
from stanslr.levels.low_rank import LowRank
from stanslr.levels.shape import Shape
from stanslr.levels.transport import Transport
from stanslr.structure.charts import Autoregression, Coordinates, SumToZero
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Mapped(Approximation):
    """Unlike the Laplace conditional, it draws without evaluating the model."""

    kind: ClassVar[str] = "mapped"

    transport: Transport

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        points = stratified_normal(rng, n, len(self.transport.coordinates.order))
        log_q = log_standard_normal(points)
        with np.errstate(all="ignore"):
            for rows in _cached_rows(points):
                points[rows], log_det, _ = self.transport.push(points[rows].T.copy())
                log_q[rows] -= log_det
        return points, log_q

    def log_density(self, points: Floats) -> Floats:
        log_q = np.empty(len(points))
        with np.errstate(all="ignore"):
            for rows in _cached_rows(points):
                noise, log_det, _ = self.transport.invert(points[rows])
                log_q[rows] = log_standard_normal(noise.T) - log_det
        return np.where(np.isnan(log_q), -np.inf, log_q)

    def state(self) -> State:
        return asdict(self.transport)

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        charts = [
            Autoregression(**saved) if "phi" in saved else SumToZero(**saved)
            for saved in state["coordinates"]["charts"]
        ]
        coordinates = Coordinates(state["coordinates"]["order"], charts)
        levels = [_restore_level(saved) for saved in state["levels"]]
        noise = Shape(**state["shape"]), LowRank(**state["low_rank"])
        return cls(Transport(coordinates, state["centre"], state["width"], levels, *noise))


def _cached_rows(points: Floats) -> list[slice]:
    return chunks(len(points), max(2 * CACHED_NUMBERS // points.shape[1], 16))


def _restore_level(saved: State) -> Level:
    if coupling := saved["coupling"]:
        coupling = (DenseCoupling if "inverse" in coupling else SparseCoupling)(**coupling)
    parts: State = {"parents": Parents(**saved["parents"]), "coupling": coupling}
    return Level(**saved | parts)
