"""What a method is given, what it returns, and how it is timed."""

import re
import resource
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.case import Case

DRAWS = 1000


@dataclass(frozen=True)
class Job:
    case: Case
    seed: int
    reference: dict[str, Any] | None
    cache: Path
    nuts_limit: float  # CPU seconds of a recorded NUTS run, above which it is priced


@dataclass(frozen=True)
class Outcome:
    figures: dict[str, Any]  # fields of a row
    draws: np.ndarray | None = None  # none from a point estimate or a priced run
    columns: Sequence[str] = ()
    independent: bool = True


@contextmanager
def timed() -> Iterator[dict[str, Any]]:
    """CPU seconds of this process and its children, filled in on leaving."""
    figures: dict[str, Any] = {}
    started = _cpu_seconds()
    yield figures
    figures["cpu"] = _cpu_seconds() - started


def peak_megabytes() -> float | None:
    """From Linux's own record, since `getrusage` starts at the parent's peak."""
    status = Path("/proc/self/status")
    found = status.exists() and re.search(r"VmHWM:\s*(\d+)", status.read_text())
    return int(found[1]) * 1024 / 1e6 if found else None


def thinned(draws: np.ndarray) -> np.ndarray:
    """At most the 1000 draws that the accuracy rule is set for, evenly spaced."""
    return draws[np.linspace(0, len(draws) - 1, min(len(draws), DRAWS)).astype(int)]


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
