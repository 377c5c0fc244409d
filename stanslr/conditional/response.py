"""A map whose last level passes through the latents' normals, at the scales' peak and beside it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.conditional.nodes import Node, origin_of
from stanslr.conditional.scales import Neighbourhood
from stanslr.levels.computed import Computed, Innovations
from stanslr.levels.level import Level
from stanslr.levels.low_rank import LowRank
from stanslr.levels.regressed import Regressed
from stanslr.levels.shape import Shape
from stanslr.levels.splines import Splines
from stanslr.levels.start import first_transport
from stanslr.levels.transport import Transport
from stanslr.structure.plan import plan_scales

_LOG_RUNOUT, _RUNOUT = 0.7, 4.0  # past the last node: in a log, and in sd


class Response:
    """The scale that is least well known is drawn first, so that its spline is its marginal's."""

    def __init__(self, about: Neighbourhood) -> None:
        self._about, self._latents, self._centre = about, about.centre.given.latents, about.middle
        self._order = np.argsort(-about.sd / about.longest, kind="stable")
        self._nodes = [node for k in self._order for node in about.axes[k]]
        places = [
            np.array([node.scales[k] - about.middle.scales[k] for node in about.axes[k]])
            / about.sd[k]
            for k in self._order
        ]
        runouts = np.minimum(_LOG_RUNOUT * about.longest / about.sd, _RUNOUT)
        self._splines = Splines.through(places, runouts[self._order])

    def transport(self) -> Transport:
        about, order = self._about, self._order
        latents = replace(self._latents, scales=self._latents.scales[order])
        units, coordinates = latents.units[latents.order], latents.coordinates()
        point = np.append(self._centre.scales[order], origin_of(about.centre)[:, 0] * units)
        levels: list[Level] = [*self._scales_levels(), self._level()]
        centre, width = coordinates.to_program(point[:, None])[0], np.append(about.sd[order], units)
        noise = Shape.normal(len(point)), LowRank.identity(len(point))
        return Transport(coordinates, centre, width[:, None], levels, *noise)

    def _scales_levels(self) -> list[Regressed]:
        if not (count := len(self._order)):
            return []
        root = np.linalg.cholesky(self._about.covariance[np.ix_(self._order, self._order)])
        return first_transport(plan_scales(count), np.empty(0), np.ones(count), root).regressed

    def _level(self) -> Computed:
        return Computed(
            self._splines,
            self._latents.n_fixed,
            self._through(lambda at: at.tables.ravel()),
            self._about.centred,
            self._about.centre.root,
            [*self._innovations()],
        )

    def _through(self, value: Callable[[Node], Floats]) -> Floats:
        """Coefficients of the splines, that give these values at every node."""
        middle = value(self._centre)
        return np.column_stack([middle, *(value(node) - middle for node in self._nodes)])

    def _innovations(self) -> Iterator[Innovations]:
        every = [self._centre, *self._nodes]
        for index, series in enumerate(self._latents.series):
            is_bounded = all(np.abs(at.phi[index]).max() < 1 - 1e-6 for at in every)
            is_bounded &= series.order == 1

            def predictor(at: Node, index: int = index, is_bounded: bool = is_bounded) -> Floats:
                return np.arctanh(at.phi[index]) if is_bounded else at.phi[index]

            rows = self._latents.rows_of(series.coordinates)
            yield Innovations(rows, self._through(predictor), is_bounded)
