"""One posterior to fit: a program, its data, and what is known of the right answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import stanslr

ROOT = Path(__file__).resolve().parent.parent
EXACT_DRAWS = 200_000


def is_dear(suite: str) -> bool:
    """Whether NUTS is slow on every model of the suite, which its name says."""
    return "slow" in suite or "costly" in suite


@dataclass(frozen=True)
class Case:
    """Data are made on demand, so listing a suite is quick and a case pickles small."""

    suite: str
    name: str
    program: Path | str  # a file, or Stan code
    data: Callable[[], dict[str, Any]]
    # Draws of the parameters block that owe nothing to MCMC, where there are any.
    exact: Callable[[], np.ndarray] | None = None
    # A form of the same posterior that NUTS samples better, and its target acceptance rate.
    easier_program: Path | None = None
    delta: float = 0.9
    # For a case too large for a reference: the values behind the data, and the draws to keep.
    truth: Callable[[], Mapping[str, Any]] | None = None
    keep_only_truth: bool = False
    beside: tuple[Path, ...] = ()  # folders that may hold its reference

    def load(self, backend: Any = "embedded", threads: int = 1) -> stanslr.Model:
        return stanslr.Model(self.program, self.data(), backend=backend, threads=threads)
