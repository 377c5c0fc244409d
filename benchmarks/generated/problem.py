"""What a family returns, and the pieces from which it writes a program."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

LEVELS = np.arange(1, 400) / 400

# For each variable that is judged, its quantiles at LEVELS along the first axis.
Marginals: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True)
class Problem:
    code: str
    data: dict[str, Any]
    marginals: Callable[[Generator], Marginals]
    groups_choose_apart: bool = False  # each element of a vector, between modes of its own


def marginals_of(**draws: np.ndarray) -> Marginals:
    """From independent draws along the first axis."""
    return {
        name: np.sort(values, axis=0)[(LEVELS * len(values)).astype(int)]
        for name, values in draws.items()
    }


def program(
    data: Iterable[str],
    parameters: Iterable[str],
    model: Iterable[str],
    transformed: Iterable[str] = (),
) -> str:
    """Each block is a list of statements without their semicolons. Empty ones are dropped."""
    blocks = {
        "data": data,
        "parameters": parameters,
        "transformed parameters": transformed,
        "model": model,
    }
    bodies = {name: "".join(f"  {s};\n" for s in lines if s) for name, lines in blocks.items()}
    return "".join(f"{name} {{\n{body}}}\n" for name, body in bodies.items() if body)


def pick(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def rounded(value: float) -> float:
    """To two digits, as a number in a program is written."""
    return float(f"{value:.2g}")


def literals(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def some_unit(rng: Generator) -> float:
    """Most data are on a standard scale, and some are left in their raw units."""
    return 1.0 if rng.random() < 0.65 else rounded(log_uniform(rng, 0.03, 300))
