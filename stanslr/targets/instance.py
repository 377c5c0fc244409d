"""A Stan program bound to its data, on either backend. Arrays are doubles, one point a row."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.targets.hosted import Hosted

_STREAMS = 16  # generated quantities draw from this many, whatever the number of cores


class Density:
    """A log density. Arrays that are filled must be in C's order."""

    def __init__(self, model: Hosted) -> None:
        self.model, self.dim = model, model.dim

    def gradients(self, points: Floats, values: Floats, gradients: Floats) -> list[int]:
        """Fill `values` and `gradients`, and return a status a row: zero for success."""
        return self.model.by_rows("gradients", (), _rows(points), (values, gradients))

    def values(self, points: Floats, values: Floats, propto: bool = True) -> list[int]:
        return self.model.by_rows("values", (propto,), _rows(points), (values,))

    def printed_at(self, point: Floats) -> list[bytes]:
        return self.model.call("values", 1, True, arrays=[_rows(point)]).printed


class Instance(Density):
    """A log density with its names, outputs and messages."""

    def names(self, transformed: bool, generated: bool) -> str:
        return str(self.model.call("ask", "param_names", transformed, generated).result.decode())

    def free_names(self) -> str:
        return str(self.model.call("ask", "param_unc_names").result.decode())

    def width(self, transformed: bool, generated: bool) -> int:
        return int(self.model.call("ask", "param_num", transformed, generated).result)

    def constrain(
        self, points: Floats, out: Floats, transformed: bool, seed: int | None
    ) -> dict[int, str]:
        """Fill `out`, with generated quantities if seeded. Returns each failed row's message."""
        if seed is None:
            said = self.model.by_rows("constrain", (transformed, None), _rows(points), (out,))
        else:
            seeds = np.random.SeedSequence(seed).generate_state(_STREAMS).tolist()
            said = self.model.by_rows("constrain", (transformed,), _rows(points), (out,), seeds)
        return {row: message for row, message in enumerate(said) if message is not None}

    def unconstrain(self, draws: Floats, points: Floats) -> list[int]:
        return self.model.by_rows("unconstrain", (), _rows(draws), (points,))

    def call(self, name: str, *arguments: Floats | bool) -> None:
        """Call a function of BridgeStan once, raising Stan's message if it fails."""
        flags = [a for a in arguments if isinstance(a, bool)]
        first, *rest = (a for a in arguments if not isinstance(a, bool))
        self.model.call("call", name, *flags, arrays=[_rows(first), *rest], into=rest)


def _rows(points: Floats) -> Floats:
    return np.ascontiguousarray(points, dtype=np.float64)
