"""q as a chain of levels that map standard normal noise to the program's coordinates."""

from dataclasses import asdict, dataclass
from typing import ClassVar, Self

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation, State
from stanslr.approximation.noise import log_standard_normal, stratified_normal
from stanslr.levels.computed import Computed, Innovations
from stanslr.levels.coupling import DenseCoupling, SparseCoupling
from stanslr.levels.level import Level, batches
from stanslr.levels.low_rank import LowRank
from stanslr.levels.products import Products
from stanslr.levels.regressed import Parents, Regressed
from stanslr.levels.shape import Shape
from stanslr.levels.sites import Sites
from stanslr.levels.splines import Splines
from stanslr.levels.transport import Transport
from stanslr.linalg.root import Compressed, Root
from stanslr.structure.charts import Autoregression, Chart, Coordinates, Shear, Spectral, SumToZero
from stanslr.targets.base import Target

_SINGLE_SHARE, _WHOLE_SHARE = 0.25, 0.12  # of explored draws
_STRETCH = 2.5
_FEW_AXES = 28  # up to which every coordinate is explored, and not the globals alone


@dataclass(frozen=True)
class Mapped(Approximation):
    """It draws without evaluating the model."""

    kind: ClassVar[str] = "mapped"

    transport: Transport

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._pushed(stratified_normal(rng, n, len(self.transport.width)))

    def explore(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Draws of which some go far along one of q's own curved axes, and some along all.

        Returns the points, log q, and the log density of that mixture.
        """
        noise = stratified_normal(rng, n, len(self.transport.width))
        count = noise.shape[1] if noise.shape[1] <= _FEW_AXES else self.transport.n_leading
        count = max(count, 1)
        n_single, n_whole = int(_SINGLE_SHARE * n), int(_WHOLE_SHARE * n)
        width = 1 + (_STRETCH - 1) / np.sqrt(count)
        axes = rng.permutation(count)[np.arange(n_single) % count]
        noise[np.arange(n_single), axes] *= _STRETCH
        noise[n_single : n_single + n_whole, :count] *= width
        squares = np.square(noise[:, :count]) / 2
        single = np.exp(squares * (1 - _STRETCH**-2)).mean(axis=1) / _STRETCH
        whole = np.exp(squares.sum(axis=1) * (1 - width**-2)) / width**count
        ratios = (n - n_single - n_whole + n_single * single + n_whole * whole) / n
        points, log_q = self._pushed(noise)
        return points, log_q, log_q + np.log(ratios)

    def misfit_gradient(self, points: Floats, gradients: Floats) -> Floats:
        """Of log p - log q in the noise, one point a column, from the gradients of log p."""
        forces = np.empty(points.shape[::-1])
        for rows in batches(*points.shape):
            noise, _, tape = self.transport.invert(points[rows])
            forces[:, rows] = self.transport.pull_back(tape, gradients[rows]) + noise
        return forces

    def corrected(self, points: Floats, gradients: Floats) -> Floats:
        """Each point after one Newton step from q towards p, in the noise."""
        noise = np.empty(points.shape)
        for rows in batches(*points.shape):
            own, _, tape = self.transport.invert(points[rows])
            # The gradient of log p - log q in the noise is the pull-back plus the noise itself.
            noise[rows] = (2 * own + self.transport.pull_back(tape, gradients[rows])).T
        return self._pushed(noise)[0]

    def _pushed(self, points: Floats) -> tuple[Floats, Floats]:
        """From noise, in place."""
        log_q = log_standard_normal(points)
        with np.errstate(all="ignore"):
            for rows in batches(*points.shape):
                points[rows], log_det, _ = self.transport.push(points[rows].T.copy())
                log_q[rows] -= log_det
        return points, log_q

    def log_density(self, points: Floats) -> Floats:
        log_q = np.empty(len(points))
        with np.errstate(all="ignore"):
            for rows in batches(*points.shape):
                noise, log_det, _ = self.transport.invert(points[rows])
                log_q[rows] = log_standard_normal(noise.T) - log_det
        return np.where(np.isnan(log_q), -np.inf, log_q)

    def state(self) -> State:
        state = asdict(self.transport)
        for saved, level in zip(state["levels"], self.transport.levels, strict=True):
            saved["kind"] = level.kind
        return state

    @classmethod
    def restore(cls, state: State, target: Target) -> Self:
        charts = [_restore_chart(saved) for saved in state["coordinates"]["charts"]]
        coordinates = Coordinates(state["coordinates"]["order"], charts)
        levels = [_restore_level(saved) for saved in state["levels"]]
        noise = Shape(**state["shape"]), LowRank(**state["low_rank"])
        return cls(Transport(coordinates, state["centre"], state["width"], levels, *noise))


def _restore_chart(saved: State) -> Chart:
    kinds: dict[str, type[Chart]] = {"phi": Autoregression, "mirror": Spectral, "slopes": Shear}
    return next((kind for field, kind in kinds.items() if field in saved), SumToZero)(**saved)


def _restore_level(saved: State) -> Level:
    """Formats 1 and 2 had one kind of level, and did not name it."""
    fields = dict(saved)
    restore = {Regressed.kind: _restore_regressed, Computed.kind: _restore_computed}
    return restore[fields.pop("kind", Regressed.kind)](fields)


def _restore_computed(saved: State) -> Level:
    sparse = {name: Compressed(**saved["root"][name]) for name in ("upper", "cross")}
    parts: State = {"root": Root(**saved["root"] | sparse)}
    parts["splines"] = Splines(**saved["splines"])
    parts["innovations"] = [Innovations(**each) for each in saved["innovations"]]
    return Computed(**saved | parts)


def _restore_regressed(saved: State) -> Level:
    if coupling := saved["coupling"]:
        coupling = (DenseCoupling if "inverse" in coupling else SparseCoupling)(**coupling)
    products = saved["parents"].get("products")
    parents = Parents(**saved["parents"] | {"products": products and Products(**products)})
    parts: State = {"parents": parents, "coupling": coupling}
    parts["sites"] = saved.get("sites") and Sites(**saved["sites"])
    return Regressed(**saved | parts)
