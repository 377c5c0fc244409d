"""Run many tasks on an executor so that a dying worker costs only the task that killed it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeAlias, TypeVar
from uuid import uuid4

from stanslr.errors import FitError

Task = TypeVar("Task")
Result = TypeVar("Result")
Submit: TypeAlias = Callable[[Callable[[Any], Any], Any], Future[Any]]

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_POLL_SECONDS = 0.5  # an endless wait cannot be interrupted on every platform


def scatter(
    work: Callable[[Task], Result], tasks: Iterable[Task], submit: Submit, window: int
) -> Generator[tuple[Task, Result | FitError], None, None]:
    """Each task with its result, as they finish. At most `window` tasks are held at a time.

    `work` should return its errors: a future that raises is taken for a lost worker. That fails
    innocent tasks too, so each is tried once more with nothing else running.
    """
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    suspects: list[Task] = []

    def start(task: Task) -> None:
        try:
            future = submit(partial(_attempt, work, uuid4().hex), task)
        except Exception as error:  # each executor has its own word for broken or shut down
            future = Future()
            future.set_exception(error)
        running[future] = task

    try:
        while True:
            alone = bool(suspects) and not running
            if alone:
                start(suspects.pop(0))
            elif not suspects:
                for task in islice(waiting, window - len(running)):
                    start(task)
            if not running:
                return
            for future in _first_done(running):
                task = running.pop(future)
                failure = CancelledError() if future.cancelled() else future.exception()
                if failure is None:
                    yield task, future.result()
                elif alone:
                    yield task, _lost(failure)
                else:
                    suspects.append(task)
    finally:
        for future in running:
            future.cancel()


def _attempt(work: Callable[[Task], Result], _token: str, task: Task) -> Result:
    """The token makes each try unique; Dask would answer a repeated call with its old failure."""
    return work(task)


def _first_done(futures: Iterable[Future[Result]]) -> list[Future[Result]]:
    # `wait` overlooks a future that was cancelled before its executor noticed.
    while not (done := [future for future in futures if future.done()]):
        wait(futures, _POLL_SECONDS, FIRST_COMPLETED)
    return done


def _lost(failure: BaseException) -> FitError:
    cause = " ".join(str(failure).split())[:300]
    return FitError(
        "The executor returned no result in two tries. Its worker may have run out of memory, "
        "crashed, or lack stanslr; fit this data set alone to see. "
        f"It said: {type(failure).__name__}: {cause}"
    )


@contextmanager
def local_processes(workers: int) -> Iterator[Submit]:
    """A pool that replaces itself when a worker dies, and leaves no process behind.

    loky's workers do not import the caller's script, which therefore needs no `__main__` guard.
    """
    from loky import BrokenProcessPool, ProcessPoolExecutor

    def new_pool() -> Any:
        return ProcessPoolExecutor(
            workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    pool = new_pool()

    def submit(work: Callable[[Any], Any], task: Any) -> Future[Any]:
        nonlocal pool
        executor: Executor = pool
        try:
            future: Future[Any] = executor.submit(work, task)
        except BrokenProcessPool:
            pool.shutdown(kill_workers=True)
            executor = pool = new_pool()
            future = executor.submit(work, task)
        return future

    try:
        yield submit
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and exit if the parent is killed outright."""

    def watch() -> None:
        import psutil

        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def available_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())
