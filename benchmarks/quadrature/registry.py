"""How a posterior is written down: once in Stan, and once in NumPy."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.grid import Axis


class Posterior(NamedTuple):
    code: str
    data: dict[str, list[Any]]
    log_density: Callable[..., Any]  # of the parameters, as declared, up to a constant
    axes: tuple[Axis, ...]
    module: str


POSTERIORS: dict[str, Posterior] = {}


def posterior(parameters: str, model: str, *axes: Axis, **data: list[Any]) -> Callable[..., None]:
    def register(log_density: Callable[..., Any]) -> None:
        declarations = " ".join(
            f"array[{len(v)}] int {name};" if isinstance(v[0], int) else f"vector[{len(v)}] {name};"
            for name, v in data.items()
        )
        code = f"data {{ {declarations} }}\nparameters {{ {parameters} }}\nmodel {{ {model} }}"
        bound = partial(log_density, **data)
        POSTERIORS[log_density.__name__] = Posterior(
            code, data, bound, axes, log_density.__module__
        )

    return register


def normal(x: Any, mean: Any, sd: Any) -> Any:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd)


def student(x: Any, nu: Any, centre: Any, scale: Any) -> Any:
    return -(nu + 1) / 2 * np.log1p(((x - centre) / scale) ** 2 / nu) - np.log(scale)
