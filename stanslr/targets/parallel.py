"""How many cores to use, and how rows are shared among them."""

import os
from contextlib import suppress
from pathlib import Path

_MOST_BY_DEFAULT = 8  # batches are small, and each worker holds a copy of the model


def split(n: int, pieces: int, start: int = 0) -> list[slice]:
    pieces = max(min(pieces, n), 1)
    return [slice(start + n * i // pieces, start + n * (i + 1) // pieces) for i in range(pieces)]


def default_threads() -> int:
    """The cores that this process may use. Pools such as joblib's and Dask's set the variable."""
    limits = [_MOST_BY_DEFAULT, os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        limits.append(max(quota // period, 1))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["OMP_NUM_THREADS"].split(",")[0]))
    return min(limit for limit in limits if limit > 0)
