"""A simulated data set and the programs that are fitted to it."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.case import EXACT_DRAWS, ROOT

MODELS = ROOT / "stan_models"


class Simulation(NamedTuple):
    data: dict[str, Any]
    truth: dict[str, Any]  # the values behind the data, by their names in the first program


@dataclass(frozen=True)
class Study:
    """Several programs are ways to write one posterior; NUTS samples the first one best.

    `exact`, by a closed form or a grid, gives draws in the order of the `parameters` block.
    """

    simulator: Callable[[np.random.Generator, int], Simulation]
    size: int  # the default number of groups, steps or rows
    programs: tuple[str, ...] = ()  # by default, the one named after the simulator
    suite: str = "simulated"
    delta: float = 0.9  # NUTS's target acceptance rate for the reference
    exact: Callable[[np.random.Generator, dict[str, Any], int], np.ndarray] | None = None

    @property
    def name(self) -> str:
        return self.simulator.__name__

    @property
    def paths(self) -> list[Path]:
        names = self.programs or (self.name,)
        return [next(MODELS.rglob(f"{name}.stan")) for name in names]

    def simulate(self, size: int | None = None, seed: int = 1) -> Simulation:
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        return self.simulator(rng, self.size if size is None else size)

    def data(self, size: int | None = None) -> dict[str, Any]:
        return self.simulate(size).data

    def truth(self, size: int | None = None) -> dict[str, Any]:
        return self.simulate(size).truth

    def exact_draws(self) -> np.ndarray:
        assert self.exact
        return self.exact(np.random.default_rng(1), self.data(), EXACT_DRAWS)


def members(groups: int, each: int | np.ndarray) -> np.ndarray:
    """The zero-based group of every observation."""
    return np.repeat(np.arange(groups), each)


def coin_flips(rng: np.random.Generator, log_odds: np.ndarray) -> np.ndarray:
    return (rng.logistic(size=log_odds.shape) < log_odds).astype(int)
