"""An instance whose stochastic matrices were rewritten, with the columns that the user declared."""

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.language.parser import parse
from stanslr.language.supply.stochastic import stochastic_parameters
from stanslr.language.syntax import variables
from stanslr.targets.host import StanError
from stanslr.targets.instance import Instance
from stanslr.targets.names import read_runs

_TOLERANCE = 1e-8  # Stan's own, for a simplex


class StochasticInstance(Instance):
    """Each matrix moves from the transformed parameters to the place of its free coordinates."""

    def __init__(self, rewritten: Instance, code: str) -> None:
        super().__init__(rewritten.model)
        self._rewritten, self._ways = rewritten, stochastic_parameters(code)
        self._names = np.array(rewritten.names(True, True).split(","))
        places: dict[str, list[int]] = {}
        for i, name in enumerate(self._names):
            places.setdefault(name.partition(".")[0], []).append(i)
        declared = variables(parse(code).statements("parameters"))
        first = [i for variable in declared for i in places.pop(variable.text, ())]
        free = rewritten.width(False, False)
        self._n_parameters = len(first)
        self._order = np.array(
            first + [i for run in places.values() for i in run if i >= free], int
        )

    def columns(self, transformed: bool, generated: bool) -> Ints:
        """Those of the rewritten program, when it gives its transformed parameters."""
        if not transformed:
            return self._order[: self._n_parameters]
        return self._order[self._order < self._rewritten.width(True, generated)]

    def names(self, transformed: bool, generated: bool) -> str:
        return ",".join(self._names[self.columns(transformed, generated)])

    def width(self, transformed: bool, generated: bool) -> int:
        return len(self.columns(transformed, generated))

    def constrain(
        self, points: Floats, out: Floats, transformed: bool, seed: int | None
    ) -> dict[int, str]:
        rows = np.empty((len(points), self._rewritten.width(True, seed is not None)))
        failures = self._rewritten.constrain(points, rows, True, seed)
        out[:] = rows[:, self.columns(transformed, seed is not None)]
        return failures

    def unconstrain(self, draws: Floats, points: Floats) -> list[int]:
        rows, faults = self._freed(draws)
        statuses = self._rewritten.unconstrain(rows, points)
        return [status or -bool(fault) for status, fault in zip(statuses, faults, strict=True)]

    def call(self, name: str, *arguments: Floats | bool) -> None:
        if name == "param_unconstrain":
            rows, (fault,) = self._freed(np.atleast_2d(arguments[0]))
            if fault:
                raise StanError(fault)
            arguments = (rows[0], *arguments[1:])
        super().call(name, *arguments)

    def _freed(self, draws: Floats) -> tuple[Floats, list[str]]:
        """Draws with free coordinates in place of each matrix, and what is wrong with each."""
        parts, faults = [], [""] * len(draws)
        for name, run in read_runs(self.names(False, False)).items():
            part = draws[:, run.span]
            if way := self._ways.get(name):
                # The first index runs fastest, so here the axes are reversed.
                axis = 1 if way == "row" else 2
                x = np.moveaxis(part.reshape(-1, *run.shape[::-1]), axis, -1)
                is_simplex = (x >= 0).all(axis=-1) & (np.abs(x.sum(axis=-1) - 1) <= _TOLERANCE)
                for row in np.flatnonzero(~is_simplex.reshape(len(x), -1).all(axis=1)):
                    faults[row] = f"each {way} of {name} must be a simplex"
                part = np.moveaxis(_log_ratios(x), -1, axis).reshape(len(x), -1)
            parts.append(part)
        return np.ascontiguousarray(np.concatenate(parts, axis=1)), faults


def _log_ratios(simplexes: Floats) -> Floats:
    """Stan's coordinates: those of the logarithms in Helmert's basis."""
    k = np.arange(1, simplexes.shape[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(simplexes)
        ratios: Floats = (logs.cumsum(axis=-1)[..., :-1] - k * logs[..., 1:]) / np.sqrt(k * (k + 1))
    return ratios
