"""What a fit holds while it runs: its target, its workers, and BLAS at one thread."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


@contextmanager
def working_on(target: Target) -> Iterator[Callable[[], Cost]]:
    """Take sole use of `target`, whose buffers are not shared. Yields a meter of the cost."""
    with sole_use(target), _ONE_BLAS_THREAD, releasing_workers():
        count, cpu, wall = target.n_evaluations, cpu_seconds(), time.perf_counter()
        yield lambda: Cost(
            target.n_evaluations - count, cpu_seconds() - cpu, time.perf_counter() - wall
        )
