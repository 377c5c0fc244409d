"""Refuse work that cannot fit in memory, before any of it is allocated."""

import sys
from contextlib import suppress
from pathlib import Path

from stanslr.errors import InputError

_ALWAYS_FITS = 100_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(n_bytes: int, subject: str, mend: str) -> None:
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := memory_limit()):
        raise InputError(
            f"{subject} would take {n_bytes / 1e9:,.1f} GB of memory, and this process can have "
            f"{limit / 1e9:,.1f} GB. {mend}"
        )


def memory_limit() -> int:
    """The least of the machine's memory, the container's limit and the process's own."""
    import psutil

    limits: list[int] = [psutil.virtual_memory().total]
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(r)[0] for r in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
