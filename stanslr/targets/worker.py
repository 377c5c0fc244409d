"""A process that calls one shared library, and that can be stopped inside any call.

Compiled code heeds neither Ctrl-C nor a deadline, and may crash. Stan also gives its tape of
derivatives to one thread only, and libraries built with and without threads cannot share a process.
"""

import errno
import os
import subprocess
import sys
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from stanslr._arrays import Floats
from stanslr.errors import FitError
from stanslr.targets import host
from stanslr.targets.base import seconds_left
from stanslr.targets.memory import MemoryWatch

PATIENCE_SECONDS = 0.4  # a call that is no longer wanted may run to this age, to save its worker
# glibc would hand Stan's large temporaries back to the system, and ask again at each gradient.
_ALLOCATOR = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 26),
}


@dataclass(frozen=True)
class Library:
    """A shared library with BridgeStan's functions, and the folders of those that it needs."""

    path: str
    folders: tuple[str, ...] = ()


class CrashError(FitError):
    """A worker has died inside a call."""


class Reply(NamedTuple):
    result: Any
    printed: list[bytes]
    seconds: float


class _Spent:
    seconds = 0.0


_SPENT = _Spent()


def cpu_seconds() -> float:
    """Of this process and of its workers, which the system counts only once they have ended."""
    return time.process_time() + _SPENT.seconds


class Worker:
    """Serves one thread. Requests are answered in turn, and only the last answer is read."""

    def __init__(self, library: Library) -> None:
        paths = os.pathsep.join([os.environ.get("PATH", os.defpath), *library.folders])
        python = getattr(sys, "_base_executable", sys.executable)  # a venv's may be a launcher
        try:
            self._process = subprocess.Popen(
                [python, "-S", "-P", host.__file__, library.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                cwd=Path(python).parent,  # Windows cannot delete a folder that a process is in
                env={**_ALLOCATOR, **os.environ, "PATH": paths},
                # Ctrl-C is for the parent alone.
                start_new_session=True,
                creationflags=getattr(subprocess, "DETACHED_PROCESS", 0),
            )
        except OSError as error:
            raise FitError(
                f"No process could be started to evaluate the program ({error}). Free some "
                "memory, raise the limit on processes and open files, or use fewer threads."
            ) from None
        self._requests: Any = self._process.stdin
        self._replies: Any = self._process.stdout
        self.pid, self._cpu_seconds = self._process.pid, 0.0
        self.close = weakref.finalize(self, _end, self._process)
        self._owed: int | None = 0  # answers; None while a message is partly sent or read
        self._asked_at = 0.0

    @property
    def is_usable(self) -> bool:
        """In a fork of the caller it is not, since there the process is no child."""
        return self._owed is not None and self._process.poll() is None

    def ask(self, key: int, method: str, arguments: Sequence[Any], *arrays: Floats) -> None:
        owed, self._owed, self._asked_at = self._owed or 0, None, time.monotonic()
        try:
            host.send(self._requests, (key, method, arguments), arrays)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's
                raise
            raise self._failure() from None
        self._owed = owed + 1

    def answer(self, *into: Floats) -> Reply:
        """Only a call that has outlasted `PATIENCE_SECONDS` is given up at a deadline."""
        watch = MemoryWatch(self.pid)
        while self._owed:
            for beats, _ in enumerate(iter(self._has_only_beaten, False)):
                watch.look()
                if (beats + 2) * host.BEAT_SECONDS >= PATIENCE_SECONDS:  # the first comes late
                    seconds_left()
            fault, result, printed, seconds = self._read(into if self._owed == 1 else ())
            if fault is not None:
                if self._owed:  # a model that was built in another worker has failed here
                    self.close()
                raise host.ERRORS[fault](result)
        return Reply(result, printed, seconds)

    def abandon(self) -> None:
        """Discard the answers that are owed. A call that is long is ended with its process."""
        try:
            while self._owed and time.monotonic() < self._asked_at + PATIENCE_SECONDS:
                if not self._has_only_beaten():
                    self._read(())
        finally:
            if self._owed != 0 and self.close.alive:
                self._stop()

    def _stop(self) -> None:
        """The call that is cut short has not reported its CPU time."""
        import psutil

        try:
            with suppress(psutil.Error):
                self._count(sum(psutil.Process(self.pid).cpu_times()[:2]))
        finally:
            self.close()

    def _count(self, total: float) -> None:
        _SPENT.seconds += max(total - self._cpu_seconds, 0)
        self._cpu_seconds = total

    def _has_only_beaten(self) -> bool:
        """Waits for a byte. No wait on a pipe can be interrupted on every system, so beats do."""
        return bool(self._replies.peek(1)[:1] == host.BEAT and self._replies.read(1))

    def _read(self, into: Sequence[Floats]) -> list[Any]:
        owed, self._owed = self._owed or 0, None
        try:
            (*reply, spent), _ = host.receive(self._replies, into)
        except EOFError:
            raise self._failure() from None
        self._owed = owed - 1
        self._count(spent)
        return list(reply)

    def _failure(self) -> CrashError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.close()
        if (status := self._process.returncode) == -9:
            return CrashError(
                "The system killed the program during an evaluation, most likely for want of "
                "memory. Look for a loop that does not end, or use a larger machine."
            )
        return CrashError(
            f"The program crashed during an evaluation (exit status {status}). Look for a "
            "recursion that does not end at some values of the parameters."
        )


def _end(process: Any) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        pipe.raw.close()  # and not the buffer, which would write a half-sent request
