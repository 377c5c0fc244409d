"""A deadline that reaches inside a user's Python function."""

import ctypes
import math
import threading
from collections.abc import Callable

from stanslr.targets.base import OutOfTimeError, seconds_left

_REPEAT_SECONDS = 0.1  # the function may catch the error and go on


def interrupted_at_deadline(work: Callable[[], None]) -> None:
    """Run `work` on this thread. A call into compiled code is stopped only once it returns."""
    left = seconds_left()
    if left == math.inf:
        work()
        return
    thread, done = ctypes.c_ulong(threading.get_ident()), threading.Event()
    # These calls keep the interpreter's lock, so nothing is raised once `inside` is empty.
    raise_in, inside = (
        ctypes.pythonapi.PyThreadState_SetAsyncExc,
        [ctypes.py_object(OutOfTimeError)],
    )

    def watch() -> None:
        wait = min(left, threading.TIMEOUT_MAX)
        while not done.wait(wait):
            for error in inside:
                raise_in(thread, error)
            wait = _REPEAT_SECONDS

    try:
        threading.Thread(target=watch, daemon=True).start()
        work()
    finally:
        del inside[:]
        try:
            raise_in(thread, None)
        finally:
            done.set()
    seconds_left()
