"""What a caller looks at while others evaluate: the deadline, and the memory that they take."""

import mmap
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from stanslr.errors import FitError
from stanslr.targets.base import seconds_left

POLL_SECONDS = 0.05
_MOST_TAKEN = 0.75  # of the memory that was free
_CONTAINER_FILES = (
    ("/sys/fs/cgroup", "memory.max", "anon"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


class Watch:
    """One wait. The first look only sets the baseline, so a brief wait reads no file."""

    def __init__(self) -> None:
        self._start: tuple[int, float] | None = None

    def look(self, processes: Iterable[int]) -> None:
        seconds_left()
        held = sum(map(_resident_bytes, processes))
        if self._start is None:
            self._start = held, free_bytes()
        before, free = self._start
        if held - before > _MOST_TAKEN * free:
            raise FitError(
                f"One run of the program took {(held - before) / 1e9:.1f} GB of the "
                f"{free / 1e9:.1f} GB of memory that were free, and was still growing. Look for "
                "a loop or a recursion that does not end at some values of the parameters, and "
                "give it a limit. Otherwise the model needs a larger machine."
            )


def free_bytes() -> float:
    """What the machine and the container can still give; infinite where they do not say."""
    free = [float("inf")]
    with suppress(OSError, ValueError):
        free.append(1024 * _entry(Path("/proc/meminfo"), "MemAvailable:"))
    for folder, limit, used in _CONTAINER_FILES:
        with suppress(OSError, ValueError):
            most = int(Path(folder, limit).read_text())
            free.append(most - _entry(Path(folder, "memory.stat"), used))
    return min(free)


def _entry(table: Path, name: str) -> int:
    found = re.search(rf"^{name} +(\d+)", table.read_text(), re.MULTILINE)
    return int(found[1] if found else "")


def _resident_bytes(process: int) -> int:
    try:
        return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
