"""A scalar parameter with its prior, for the Stan program and for the quadrature alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.generated.problem import literals, log_uniform, pick, rounded
from benchmarks.grid import Axis, bounded, line, logarithmic


def student(x: Any, nu: float, centre: Any, scale: Any) -> Any:
    return -(nu + 1) / 2 * np.log1p(((x - centre) / scale) ** 2 / nu) - np.log(scale)


def normal(x: Any, mean: Any, sd: Any) -> Any:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd)


# Up to a constant, with Stan's names and arguments.
_LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "normal": normal,
    "student_t": student,
    "cauchy": lambda x, centre, scale: student(x, 1, centre, scale),
    "exponential": lambda x, rate: -rate * x,
    "lognormal": lambda x, mean, sd: normal(np.log(x), mean, sd) - np.log(x),
    "gamma": lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
    "inv_gamma": lambda x, shape, scale: -(shape + 1) * np.log(x) - scale / x,
    "beta": lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
    "uniform": lambda x, low, high: 0 * x,
}


@dataclass(frozen=True)
class Scalar:
    name: str
    prior: str
    arguments: tuple[float, ...]
    axis: Axis
    bounds: str = ""
    first_cells: int = 24  # along its axis; more where the density has many narrow modes

    @property
    def declaration(self) -> str:
        return f"real{self.bounds} {self.name}"

    @property
    def statement(self) -> str:
        return f"{self.name} ~ {self.prior}({literals(self.arguments)})"

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_LOG_DENSITIES[self.prior](x, *self.arguments))


def real(name: str, prior: str, *arguments: float, first_cells: int = 24) -> Scalar:
    """The last two arguments are the prior's centre and scale."""
    *_, centre, scale = arguments = tuple(map(rounded, arguments))
    axis = line(centre, scale, 40 if prior == "normal" else 100_000)
    return Scalar(name, prior, arguments, axis, first_cells=first_cells)


def positive(name: str, typical: float, prior: str, *arguments: float) -> Scalar:
    axis = logarithmic(1e-6 * typical, 1e5 * typical)
    return Scalar(name, prior, tuple(map(rounded, arguments)), axis, "<lower=0>")


def lognormal(name: str, median: float, sd: float) -> Scalar:
    return positive(name, median, "lognormal", np.log(median), sd)


def between(name: str, low: float, high: float, first_cells: int = 24) -> Scalar:
    bounds = f"<lower={low:g}, upper={high:g}>"
    return Scalar(name, "uniform", (low, high), bounded(low, high), bounds, first_cells)


def chance(name: str, a: float, b: float) -> Scalar:
    return Scalar(name, "beta", (a, b), bounded(0, 1), "<lower=0, upper=1>")


def some_scale(rng: Generator, name: str, unit: float) -> Scalar:
    """One of the usual weak priors on a standard deviation."""
    width = unit * pick(rng, 1, 1, 2.5, 5)
    prior = pick(
        rng,
        ("normal", 0, width),
        ("normal", 0, width),
        ("cauchy", 0, width),
        ("student_t", 3, 0, width),
        ("exponential", 1 / width),
        ("lognormal", np.log(unit), 1),
        ("gamma", 2, 1 / width),
        ("inv_gamma", 2, unit * log_uniform(rng, 0.3, 2)),
    )
    return positive(name, unit, *prior)


def declarations(*scalars: Scalar) -> list[str]:
    return [scalar.declaration for scalar in scalars]


def statements(*scalars: Scalar) -> list[str]:
    return [scalar.statement for scalar in scalars]
