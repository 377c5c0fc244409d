"""Rows of a batch shared among threads. The result never depends on how they are shared."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

_T = TypeVar("_T")

_WORTH_SHARING_SECONDS = 3e-4
_LEAST_ROW_SECONDS = 1e-5  # below this, threads only queue for the interpreter's lock
_PIECE_SECONDS = 0.1  # what Ctrl-C may have to wait for


def split(n: int, pieces: int) -> list[slice]:
    pieces = max(min(pieces, n), 1)
    return [slice(n * i // pieces, n * (i + 1) // pieces) for i in range(pieces)]


class Workers:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0
        self._row_seconds: float | None = None

    def map(self, work: Callable[[int], _T], count: int) -> list[_T]:
        if self.threads == 1 or count == 1:
            return [work(i) for i in range(count)]
        if self._pool is None or self._process != os.getpid():  # a fork has no threads
            self._pool, self._process = ThreadPoolExecutor(self.threads - 1), os.getpid()
        # These exist before any work starts, because Ctrl-C may arrive while it is handed out.
        futures: list[Future[_T]] = [Future() for _ in range(count)]

        def run(i: int) -> None:
            if futures[i].set_running_or_notify_cancel():
                try:
                    futures[i].set_result(work(i))
                except BaseException as error:
                    futures[i].set_exception(error)

        try:
            for i in range(1, count):
                self._pool.submit(run, i)
            # This thread works too, from the far end, since waking another costs more than a row.
            own = {i: work(i) for i in (0, *range(count - 1, 0, -1)) if futures[i].cancel()}
            return [own[i] if i in own else futures[i].result() for i in range(count)]
        finally:  # after Ctrl-C, no thread may stay inside the library
            wait([future for future in futures if not future.cancel()])

    def over_rows(self, work: Callable[[slice], Sequence[int]], n: int) -> list[int]:
        """Join the statuses of `work` on pieces of `n` rows; cheap rows stay on this thread."""
        pieces = self.threads
        if self._row_seconds is not None:
            seconds = n * self._row_seconds
            cheap = seconds < _WORTH_SHARING_SECONDS or self._row_seconds < _LEAST_ROW_SECONDS
            pieces = 1 if cheap else max(pieces, int(seconds / _PIECE_SECONDS))
        slices = split(n, pieces)

        def timed(piece: int) -> Sequence[int]:
            start = time.perf_counter()
            statuses = work(slices[piece])
            if statuses:
                self._row_seconds = (time.perf_counter() - start) / len(statuses)
            return statuses

        return [status for statuses in self.map(timed, len(slices)) for status in statuses]
