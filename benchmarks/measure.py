"""What a method is given, what it returns, and how it is timed."""

import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.posteriors import Posterior

DRAWS = 1000


@dataclass(frozen=True)
class Job:
    posterior: Posterior
    seed: int
    builds: Path  # where compiled programs are kept between runs
    is_nuts_grade: Callable[[np.ndarray, Sequence[str]], bool]


@dataclass(frozen=True)
class Outcome:
    draws: np.ndarray
    columns: Sequence[str]
    figures: dict[str, Any] = field(default_factory=dict)


@contextmanager
def timed() -> Iterator[dict[str, Any]]:
    """CPU seconds of this process and its children, and wall seconds, filled in on leaving."""
    figures: dict[str, Any] = {}
    cpu, wall = _cpu_seconds(), time.perf_counter()
    yield figures
    figures.update(cpu=_cpu_seconds() - cpu, wall=time.perf_counter() - wall)


def peak_megabytes() -> float:
    whose = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    peak = max(resource.getrusage(who).ru_maxrss for who in whose)
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def thinned(draws: np.ndarray) -> np.ndarray:
    """At most the 1000 draws that the accuracy rule is set for, evenly spaced."""
    return draws[np.linspace(0, len(draws) - 1, min(len(draws), DRAWS)).astype(int)]


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
