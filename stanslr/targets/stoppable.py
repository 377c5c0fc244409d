"""Decides where each call of a model runs, so that the caller can always stop waiting for it.

Compiled code sees neither Ctrl-C nor a deadline. So the caller makes only those calls that are
known to be brief. A first call goes to a thread. Calls that are long, that might never end, or
that are worth sharing among cores go to copies of the process.

The choice reads the clock, and changes no result: each row is computed alone.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar, cast
from weakref import WeakSet

from stanslr._arrays import Floats
from stanslr.language.syntax import BLOCKS
from stanslr.targets.abi import Density, Library, StanError
from stanslr.targets.background import Background
from stanslr.targets.base import seconds_left
from stanslr.targets.forks import CAN_FORK, Call, Forks, Timed, clock, timed
from stanslr.targets.open_ended import is_open_ended, may_never_end
from stanslr.targets.parallel import split

_Model = TypeVar("_Model", bound=Density)

_BRIEF_SECONDS = 0.2  # what Ctrl-C may have to wait for
_SHARE_SECONDS = 1.5e-3  # the least work for each core; sharing a batch costs up to a third of it
_NUMBER_SECONDS = 1e-8  # for each coordinate of a row, below which copying costs what is saved
_FORK_SECONDS = 0.05  # of work that could have been shared, for each copy that is made
_PIECES = 4  # for each core, where rows differ in cost

_DENSITY = ("parameters", "transformed parameters", "model")
_OUTPUTS = ("parameters", "transformed parameters", "generated quantities")


class _InUse(threading.local):
    def __init__(self) -> None:
        self.forks: WeakSet[Forks] = WeakSet()


_IN_USE = _InUse()


@contextmanager
def releasing_workers() -> Iterator[None]:
    """On leaving, end the processes that this thread's calls have used."""
    try:
        yield
    finally:
        while _IN_USE.forks:
            _IN_USE.forks.pop().close()


def stoppable(model: _Model, code: str | None, cores: int) -> _Model:
    """`model`, heeding Ctrl-C and the deadline. Without its code it is taken to be open-ended."""
    return cast(_Model, _Stoppable(model, code, cores))


def make_stoppable(make: Callable[[], _Model], library: Library, code: str, cores: int) -> _Model:
    """Making a model runs the transformed data, and may try the other blocks.

    `make` may run on another thread, so it must take no lock that the caller holds.
    """
    seconds_left()
    if CAN_FORK and may_never_end(code, *BLOCKS[1:]):
        made: list[_Model] = []  # never destroyed

        def rehearse() -> None:
            """A copy cannot hand back what it makes, but it shows that the making ends."""
            with library.printing_to(None), suppress(StanError):
                made.append(make())

        with closing(Forks(SimpleNamespace(rehearse=rehearse), library)) as forks:
            forks.run([("rehearse", ())], 1)
    # A library that is not thread-safe keeps the interpreter's lock, so nobody could wait for it.
    return stoppable(Background(make).result() if library.thread_safe else make(), code, cores)


@dataclass
class _Pace:
    """What one kind of call costs a row."""

    is_open_ended: bool
    seconds: float | None = None
    is_proven: bool = False  # a rejected row may have skipped most of the work

    def note(self, seconds: float, rows: int, failed: int) -> None:
        if rows > failed:
            self.seconds, self.is_proven = seconds / (rows - failed), not self.is_open_ended
        elif rows:
            self.seconds = max(self.seconds or 0.0, seconds / rows)


class _Stoppable:
    """Stands in for a `Density` or an `Instance`."""

    def __init__(self, model: Density, code: str | None, cores: int) -> None:
        self._model, self._dim, self._cores = model, model.dim, cores if CAN_FORK else 1
        density = code is None or is_open_ended(code, *_DENSITY)
        outputs = code is None or is_open_ended(code, *_OUTPUTS)
        self._gradient, self._value, self._untaped = (_Pace(density) for _ in range(3))
        self._outputs = [_Pace(outputs) for _ in range(3)]
        self._forks, self._shareable_seconds = Forks(model, model.library), 0.0
        self._unfinished: Background[list[Timed]] | None = None
        self._lock = threading.Lock()  # a model may serve only one thread at a time

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def gradients(self, *arrays: Floats) -> list[int]:
        return self._by_rows("gradients", self._gradient, arrays)

    def values(self, points: Floats, values: Floats, propto: bool = True) -> list[int]:
        if propto:
            return self._by_rows("values", self._value, (points, values))
        return self._by_rows("values", self._untaped, (points, values), False)

    def constrain(
        self, points: Floats, out: Floats, transformed: bool, seed: int | None
    ) -> tuple[dict[int, str], str | None]:
        return self.constrain_each([(points, out, transformed, seed)])[0]

    def constrain_each(
        self, pieces: Sequence[tuple[Floats, Floats, bool, int | None]]
    ) -> list[tuple[dict[int, str], str | None]]:
        points, out, transformed, seed = pieces[0]
        pace = self._outputs[transformed + (seed is not None)]
        sizes = [len(piece[0]) for piece in pieces]
        if pace.seconds is None and sum(sizes) > 1:
            self.constrain(points[:1], out[:1], transformed, seed)  # only to learn the cost
        count = min(self._worth_using(pace, sum(sizes), out.shape[1]), len(pieces))
        done = self._run([("constrain", piece) for piece in pieces], count, pace, max(sizes))
        pace.note(sum(d.seconds for d in done), sum(sizes), sum(len(d.result[0]) for d in done))
        return [d.result for d in done]

    def call(self, name: str, *arguments: Floats | bool) -> None:
        rows = 4 * self._dim if name == "log_density_hessian" else 1
        self._run([("call", (name, *arguments))], 1, self._gradient, rows)

    def _by_rows(
        self, method: str, pace: _Pace, arrays: tuple[Floats, ...], *options: bool
    ) -> list[int]:
        n = len(arrays[0])
        statuses: list[int] = []
        if pace.seconds is None and n > 1:
            for rows in (slice(1), slice(1, n)):
                statuses += self._by_rows(method, pace, tuple(a[rows] for a in arrays), *options)
            return statuses
        seconds = n * (pace.seconds or 0.0)
        count = self._worth_using(pace, n, self._dim) if seconds > _SHARE_SECONDS else 1
        if count == 1 and pace.is_proven and seconds < _BRIEF_SECONDS and not self._unfinished:
            seconds_left()  # the usual case, kept short
            start = clock()
            with self._lock:
                statuses += getattr(self._model, method)(*arrays, *options)
            pace.note(clock() - start, n, n - statuses.count(0))
            return statuses
        rounds = math.ceil(2 * seconds / count / _BRIEF_SECONDS)
        if pace.is_open_ended and count > 1:
            rounds = max(rounds, min(_PIECES, int(seconds / count / _SHARE_SECONDS / _PIECES)))
        pieces = split(n, count * rounds)
        calls = [(method, (*(a[rows] for a in arrays), *options)) for rows in pieces]
        done = self._run(calls, count, pace, -(-n // len(pieces)))
        statuses = [status for d in done for status in d.result]
        pace.note(sum(d.seconds for d in done), n, n - statuses.count(0))
        return statuses

    def _worth_using(self, pace: _Pace, rows: int, width: int) -> int:
        """How many cores pay for this batch."""
        seconds = rows * (pace.seconds or 0.0)
        count = min(self._cores, rows, int(seconds / _SHARE_SECONDS))
        if count < 2 or seconds < rows * width * _NUMBER_SECONDS:
            return 1
        self._shareable_seconds += seconds
        return min(count, 1 + int(self._shareable_seconds / _FORK_SECONDS))

    def _run(self, calls: Sequence[Call], count: int, pace: _Pace, rows: int) -> list[Timed]:
        """On `count` cores. The longest call has `rows` rows."""
        with self._lock:
            return self._dispatch(calls, count, pace, rows)

    def _dispatch(self, calls: Sequence[Call], count: int, pace: _Pace, rows: int) -> list[Timed]:
        seconds_left()
        if self._unfinished:
            self._unfinished.settle()
            self._unfinished = None
        is_long = rows * (pace.seconds or 0.0) > _BRIEF_SECONDS
        is_brief, can_wait = pace.is_proven and not is_long, self._model.library.thread_safe
        if CAN_FORK and (count > 1 or is_long or pace.is_open_ended or not (is_brief or can_wait)):
            _IN_USE.forks.add(self._forks)
            return self._forks.run(calls, count, joining=is_brief)
        if is_brief or not can_wait:
            return [timed(self._model, call) for call in calls if seconds_left()]
        waiting = list(calls)
        self._unfinished = Background(lambda: [timed(self._model, call) for call in waiting])
        try:
            done = self._unfinished.result()
        finally:
            waiting.clear()  # an abandoned thread starts no further call
        self._unfinished = None
        return done
