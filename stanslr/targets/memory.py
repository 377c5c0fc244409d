"""The memory that a worker takes, against what is free."""

import re
from contextlib import suppress
from pathlib import Path

from stanslr.errors import FitError

_MOST_TAKEN = 0.75  # of the memory that was free
_CONTAINER_FILES = (
    ("/sys/fs/cgroup", "memory.max", "anon"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


class MemoryWatch:
    """One call of a worker. The first look only sets the baseline."""

    def __init__(self, process: int) -> None:
        self._process = process
        self._start: tuple[int, int] | None = None

    def look(self) -> None:
        held = resident_bytes(self._process)
        before, free = self._start = self._start or (held, free_bytes())
        if held - before > _MOST_TAKEN * free:
            raise FitError(
                f"One run of the program took {(held - before) / 1e9:.1f} GB of the "
                f"{free / 1e9:.1f} GB of memory that were free, and was still growing. Look for "
                "a loop or a recursion that does not end at some values of the parameters, and "
                "give it a limit. Otherwise the model needs a larger machine."
            )


def has_room_for(copies: int, process: int) -> bool:
    """Whether so many more processes of this one's size would fit."""
    return copies * resident_bytes(process) < _MOST_TAKEN * free_bytes()


def free_bytes() -> int:
    """What the machine and the container can still give."""
    import psutil

    free = [int(psutil.virtual_memory().available)]
    for folder, limit, used in _CONTAINER_FILES:
        with suppress(OSError, ValueError):
            (held,) = re.findall(rf"(?m)^{used} (\d+)", Path(folder, "memory.stat").read_text())
            free.append(int(Path(folder, limit).read_text()) - int(held))
    return min(free)


def resident_bytes(process: int) -> int:
    import psutil

    try:
        return int(psutil.Process(process).memory_info().rss)
    except psutil.Error:
        return 0
