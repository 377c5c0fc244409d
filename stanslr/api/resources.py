"""What a fit holds while it runs: its target, its workers, and BLAS at one thread."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from stanslr.results.record import Cost
from stanslr.targets.base import Target
from stanslr.targets.hosted import releasing_workers
from stanslr.targets.locks import sole_use
from stanslr.targets.worker import cpu_seconds


class _OneBlasThread:
    """The limit is global to the process, so the last fit to finish lifts it.

    Threads slow our small matrices down, and would make the draws depend on their number.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._libraries is None:  # the search is slow, so it is made once
                import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS for the search to find)
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController().select(user_api="blas")
            if self._users == 0:
                self._limit = self._libraries.limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1  # BLAS_THREADING_SINGLE_THREADED


@cache
def _accelerate() -> Any:
    """Apple's BLAS, which threadpoolctl cannot see. It has a switch from macOS 15."""
    try:
        library = ctypes.CDLL(_ACCELERATE) if sys.platform == "darwin" else None
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


@contextmanager
def _one_accelerate_thread() -> Iterator[None]:
    """Unlike the other libraries' limit, this one belongs to the calling thread."""
    if (library := _accelerate()) is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


@contextmanager
def working_on(target: Target) -> Iterator[Callable[[], Cost]]:
    """Take sole use of `target`, whose buffers are not shared. Yields a meter of the cost."""
    with sole_use(target), _ONE_BLAS_THREAD, _one_accelerate_thread(), releasing_workers():
        count, cpu, wall = target.n_evaluations, cpu_seconds(), time.perf_counter()
        yield lambda: Cost(
            target.n_evaluations - count, cpu_seconds() - cpu, time.perf_counter() - wall
        )
