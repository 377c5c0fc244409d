"""One call on a thread of its own, so that the caller can stop waiting for it."""

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from stanslr.targets.watch import POLL_SECONDS, Watch

_Result = TypeVar("_Result")
_RUNNING: set[object] = set()


class Background(Generic[_Result]):
    """A thread cannot be killed, so the call must be one that ends."""

    def __init__(self, call: Callable[[], _Result]) -> None:
        self._call, self._process = call, os.getpid()
        self._outcome: list[_Result | Exception] = []
        self._claim, self._signal = threading.Lock(), threading.Lock()
        self._signal.acquire()

    def result(self) -> _Result:
        threading.Thread(target=self._run, daemon=True).start()
        self._wait()
        if isinstance(outcome := self._outcome[0], Exception):
            raise outcome
        return outcome

    def settle(self) -> None:
        """After an interrupted `result`: cancel the call if it has not begun, or wait for it."""
        if self._claim.acquire(blocking=False):
            self._outcome.append(InterruptedError())
        if self._process == os.getpid():
            self._wait()

    def _wait(self) -> None:
        watch = Watch()
        while not (self._outcome or self._signal.acquire(timeout=POLL_SECONDS)):
            watch.look([self._process])

    def _run(self) -> None:
        if not self._claim.acquire(blocking=False):
            return
        _RUNNING.add(self)
        outcome: _Result | Exception
        try:
            outcome = self._call()
        except Exception as error:
            outcome = error
        _RUNNING.discard(self)
        self._outcome.append(outcome)
        self._signal.release()


@atexit.register
def _skip_destructors_if_running() -> None:
    """C++ would free a library's globals under an abandoned call, which would then crash."""
    if _RUNNING and sys.platform == "linux":
        libc = ctypes.CDLL(None)
        with suppress(AttributeError):
            libc.on_exit(libc._exit, None)  # runs after Python's own cleanup, with the status
