"""Copies of this process that call a loaded model. Unlike a thread, a copy can be killed.

A fork shares the model's memory, so nothing is loaded twice. Arrays pass through shared memory.
"""

import faulthandler
import gc
import mmap
import os
import pickle
import select
import signal
import sys
import time
import warnings
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import FitError
from stanslr.targets.abi import Library
from stanslr.targets.base import seconds_left
from stanslr.targets.signals import signals_deferred
from stanslr.targets.watch import POLL_SECONDS, Watch

CAN_FORK = hasattr(os, "fork")
_LEAST_SHARED_BYTES = 2**22
_HEADER_BYTES = 8
# Time spent waiting for a core is not a call's cost. Windows counts CPU time too coarsely.
clock = time.perf_counter if sys.platform == "win32" else time.thread_time

Call: TypeAlias = tuple[str, tuple[Any, ...]]  # a method, and its arguments


class Timed(NamedTuple):
    result: Any
    seconds: float


def timed(subject: object, call: Call) -> Timed:
    start = clock()
    return Timed(getattr(subject, call[0])(*call[1]), clock() - start)


class _Spent:
    seconds = 0.0


def cpu_seconds() -> float:
    """Of this process and of its copies, which the system counts only once they have ended."""
    return time.process_time() + _Spent.seconds


class Forks:
    """Each calls methods of `subject`, which may write to every array but their first."""

    def __init__(self, subject: object, library: Library) -> None:
        self._subject, self._library = subject, library
        self._copies: list[_Copy] = []
        weakref.finalize(self, _kill, self._copies)

    def run(self, calls: Sequence[Call], count: int, *, joining: bool = False) -> list[Timed]:
        """On `count` processes, of which this is one if `joining`."""
        printed, results = self._library.collected, dict[int, Timed]()
        waiting, running = deque(enumerate(calls)), dict[int, tuple[_Copy, int]]()
        try:
            copies = self._first(count - joining, max(_bytes(arguments) for _, arguments in calls))
            idle, answers, watch = copies[::-1], select.poll(), Watch()
            for copy in copies:
                answers.register(copy.answers, select.POLLIN)
            while waiting or running:
                while waiting and idle:
                    copy, (index, call) = idle.pop(), waiting.popleft()
                    copy.ask(call, printed is not None)
                    running[copy.answers] = copy, index
                if joining and waiting:
                    index, call = waiting.popleft()
                    results[index] = timed(self._subject, call)
                while not (ready := answers.poll(1000 * POLL_SECONDS)):
                    watch.look(copy.process for copy in copies)
                for descriptor, _ in ready:
                    if descriptor not in running:  # it was killed while it had nothing to do
                        raise next(c for c in copies if c.answers == descriptor).failure()
                    copy, index = running.pop(descriptor)
                    results[index] = copy.answer(calls[index], printed)
                    idle.append(copy)
                seconds_left()
        except BaseException:
            self.close()
            raise
        done = [results[index] for index in range(len(calls))]
        for result, _ in done:
            if isinstance(result, Exception):  # Stan's own, after which the copy is still sound
                raise result
        return done

    def close(self) -> None:
        _kill(self._copies)

    def _first(self, count: int, size: int) -> list["_Copy"]:
        if any(c.parent != os.getpid() or len(c.shared) < size for c in self._copies):
            self.close()
        size = max([2 * size, _LEAST_SHARED_BYTES, *(len(c.shared) for c in self._copies)])
        while len(self._copies) < count:
            # Under the library's lock no other thread is printing, and the copy never prints.
            with self._library.printing_to(None), signals_deferred():
                self._copies.append(_Copy(self._subject, self._library, size))
        return self._copies[:count]


class _Copy:
    def __init__(self, subject: object, library: Library, size: int) -> None:
        self.parent, self._reported, self._status = os.getpid(), 0.0, 0
        self._ends: list[int] = []
        try:
            self.shared = mmap.mmap(-1, size)
            for _ in range(3):
                self._ends += os.pipe()
            with warnings.catch_warnings():
                # The copy takes no lock that another thread could hold.
                warnings.simplefilter("ignore", DeprecationWarning)
                self.process = os.fork()
        except OSError as error:
            self._close_pipes()
            raise FitError(
                f"No process could be started to evaluate the program ({error}). Free some "
                "memory, raise the limit on processes and open files, or use fewer threads."
            ) from None
        asked, self._questions, self.answers, answered, lifeline, held = self._ends
        if self.process == 0:
            _serve(subject, library, self.shared, asked, answered, lifeline)
        # With `asked` kept open, a write to a dead copy raises no SIGPIPE.
        self._ends = [asked, self._questions, self.answers, held]
        os.close(answered)
        os.close(lifeline)

    def ask(self, call: Call, collect: bool) -> None:
        method, arguments = call
        layout = [(True, a.shape) if isinstance(a, np.ndarray) else (False, a) for a in arguments]
        for own, shared in self._pairs(arguments):
            shared[...] = own
        _send(self._questions, (method, layout, collect))

    def answer(self, call: Call, printed: list[str] | None) -> Timed:
        try:
            result, seconds, total, pieces = _receive(self.answers)
        except EOFError:
            raise self.failure() from None
        self._count(total)
        if printed is not None:
            printed += pieces
        for own, shared in self._pairs(call[1])[1:]:
            own[...] = shared
        return Timed(result, seconds)

    def failure(self) -> FitError:
        self.kill()
        number = os.WTERMSIG(self._status) or signal.SIGABRT
        if number == signal.SIGKILL:
            return FitError(
                "The system killed the program during an evaluation, most likely for want of "
                "memory. Look for a loop that does not end, or use a larger machine."
            )
        return FitError(
            f"The program crashed during an evaluation ({signal.strsignal(number)}). Look "
            "for a recursion that does not end at some values of the parameters."
        )

    def kill(self) -> None:
        if self._ends and self.parent == os.getpid():
            with suppress(ProcessLookupError, ChildProcessError):  # the host may reap children
                os.kill(self.process, signal.SIGKILL)
                _, self._status, usage = os.wait4(self.process, 0)
                self._count(usage.ru_utime + usage.ru_stime)
        self._close_pipes()

    def _close_pipes(self) -> None:
        while self._ends:
            os.close(self._ends.pop())

    def _count(self, total: float) -> None:
        _Spent.seconds += total - self._reported
        self._reported = total

    def _pairs(self, arguments: Sequence[Any]) -> list[tuple[Floats, Floats]]:
        arrays = [a for a in arguments if isinstance(a, np.ndarray)]
        return list(zip(arrays, _views(self.shared, [a.shape for a in arrays]), strict=True))


def _kill(copies: list[_Copy]) -> None:
    with signals_deferred() if copies else nullcontext():
        while copies:
            copies.pop().kill()


def _serve(
    subject: object, library: Library, shared: mmap.mmap, asked: int, answered: int, lifeline: int
) -> NoReturn:
    try:
        _detach(asked, answered, lifeline)
        while True:
            method, layout, collect = _receive(asked)
            views = _views(shared, [shape for is_array, shape in layout if is_array])
            arguments = [next(views) if is_array else value for is_array, value in layout]
            pieces: list[str] = []
            start = time.process_time()
            try:
                with library.printing_to(pieces) if collect else nullcontext():
                    result = getattr(subject, method)(*arguments)
            except Exception as error:
                result = error
            end = time.process_time()
            _send(answered, (result, end - start, end, pieces))
    finally:
        os._exit(1)


def _detach(asked: int, answered: int, lifeline: int) -> None:
    """Keep nothing of the parent's but memory, and end when it ends, even inside a call."""
    import fcntl
    import resource

    gc.disable()  # the parent's garbage is the parent's to finalize
    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGIO, signal.SIGSEGV):
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    if sys.platform == "linux":  # the pipe's closing then sends SIGIO, which is fatal
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    kept = sorted({2, asked, answered, lifeline})  # its own end of the lifeline goes too
    for low, high in zip(kept, [*kept[1:], os.sysconf("SC_OPEN_MAX")], strict=True):
        os.closerange(low + 1, high)


def _bytes(arguments: Sequence[Any]) -> int:
    return sum(a.nbytes for a in arguments if isinstance(a, np.ndarray))


def _views(shared: mmap.mmap, shapes: Sequence[tuple[int, ...]]) -> Iterator[Floats]:
    offset = 0
    for shape in shapes:
        view = np.ndarray(shape, np.float64, shared, offset)
        offset += view.nbytes
        yield view


def _send(descriptor: int, message: object) -> None:
    body = pickle.dumps(message)
    left = memoryview(len(body).to_bytes(_HEADER_BYTES) + body)
    while left:
        left = left[os.write(descriptor, left) :]


def _receive(descriptor: int) -> Any:
    """One message. No second is sent before the answer to the first."""
    received = bytearray()
    while len(received) < _HEADER_BYTES + int.from_bytes(received[:_HEADER_BYTES]):
        if not (part := os.read(descriptor, 2**16)):
            raise EOFError
        received += part
    return pickle.loads(received[_HEADER_BYTES:])
