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
import psutil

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
    """With the workers'. From Linux's own record, since `getrusage` starts at the parent's peak."""
    own = psutil.Process()
    files = [Path(f"/proc/{process.pid}/status") for process in (own, *own.children())]
    text = "".join(file.read_text() for file in files if file.exists())
    return sum(map(int, re.findall(r"VmHWM:\s*(\d+)", text))) * 1024 / 1e6 or None


def thinned(draws: np.ndarray) -> np.ndarray:
    """At most the 1000 draws that the accuracy rule is set for, evenly spaced."""
    return draws[np.linspace(0, len(draws) - 1, min(len(draws), DRAWS)).astype(int)]


def _cpu_seconds() -> float:
    """The system counts a child only once it has ended, and a worker outlives its fit."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    living = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
    return float(time.process_time() + ended.ru_utime + ended.ru_stime + living)
