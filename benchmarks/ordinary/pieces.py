"""The pieces from which a regression's program is put together."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from benchmarks.generated.problem import program


@dataclass(frozen=True)
class Piece:
    """Statements without their semicolons, by block. `data` maps a declaration to its value."""

    data: dict[str, Any] = field(default_factory=dict)
    parameters: tuple[str, ...] = ()
    transformed: tuple[str, ...] = ()
    model: tuple[str, ...] = ()

    def __add__(self, other: Self) -> "Piece":
        return Piece(
            self.data | other.data,
            self.parameters + other.parameters,
            self.transformed + other.transformed,
            self.model + other.model,
        )

    @property
    def code(self) -> str:
        return program(self.data, self.parameters, self.model, self.transformed)

    @property
    def values(self) -> dict[str, Any]:
        return {declaration.split()[-1]: value for declaration, value in self.data.items()}


@dataclass(frozen=True)
class Priors:
    """An empty one is flat."""

    intercept: str
    coefficient: str
    scale: str
    shape: str


BRMS = Priors("student_t(3, 0, 2.5)", "", "student_t(3, 0, 2.5)", "inv_gamma(0.4, 0.3)")
WIDE = Priors("normal(0, 10)", "normal(0, 10)", "cauchy(0, 5)", "gamma(0.01, 0.01)")


def real(name: str, prior: str, bounds: str = "") -> Piece:
    return Piece(parameters=(f"real{bounds} {name}",), model=(prior and f"{name} ~ {prior}",))


def positive(name: str, prior: str) -> Piece:
    return real(name, prior, "<lower=0>")


def effects(name: str, size: int, prior: str, is_centred: bool) -> Piece:
    """Normal, about zero, with a learned scale. Both forms give them the same name."""
    scale = positive(f"sd_{name}", prior)
    if is_centred:
        return scale + Piece(
            parameters=(f"vector[{size}] {name}",), model=(f"{name} ~ normal(0, sd_{name})",)
        )
    return scale + Piece(
        parameters=(f"vector[{size}] z_{name}",),
        transformed=(f"vector[{size}] {name} = sd_{name} * z_{name}",),
        model=(f"z_{name} ~ std_normal()",),
    )


def vector(name: str, values: np.ndarray) -> Piece:
    return Piece({f"vector[{len(values)}] {name}": values.round(4)})


def integers(name: str, values: np.ndarray) -> Piece:
    return Piece({f"array[{len(values)}] int {name}": values.astype(int)})


def statement(*lines: str) -> Piece:
    return Piece(model=lines)
