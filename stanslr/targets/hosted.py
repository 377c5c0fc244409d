"""A model that lives in workers, and how its rows are shared among them.

Each thread has its own workers. The first stays between fits, and others join when the work repays
their start. That choice reads the clock, and changes no result: each row is computed alone.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from stanslr._arrays import Floats
from stanslr.targets.base import seconds_left
from stanslr.targets.memory import has_room_for
from stanslr.targets.parallel import split
from stanslr.targets.worker import PATIENCE_SECONDS, Library, Reply, Worker

_START_SECONDS = 0.05  # of a worker
_SHARE_SECONDS = 1.5e-4  # the least work for a core; to ask for it costs about a third of that
_KEYS = itertools.count()

# The switches, the kind and the arguments of a model in `host.py`. They hold a copy of the data, so
# they are made when needed.
Recipe: TypeAlias = Callable[[], tuple[Any, ...]]


class _Member(Worker):
    """A worker, with its models and the time at which it should have built each."""

    def __init__(self, library: Library) -> None:
        super().__init__(library)
        self.models: WeakKeyDictionary[Hosted, float] = WeakKeyDictionary()

    def begin_build(self, model: "Hosted", seconds: float) -> None:
        """The worker also frees the models that nothing refers to any more."""
        self.ask(model.key, "build", ([kept.key for kept in self.models], *model.recipe()))
        self.models[model] = max([time.monotonic(), *self.models.values()]) + seconds


class _Teams(threading.local):
    def __init__(self) -> None:
        self.of: dict[Library, list[_Member]] = {}


_TEAMS = _Teams()


def team(library: Library) -> list[_Member]:
    """This thread's workers. The first is started if need be, without waiting for it."""
    members = [member for member in _TEAMS.of.get(library, ()) if member.is_usable]
    _TEAMS.of[library] = members = members or [_Member(library)]
    return members


@contextmanager
def releasing_workers() -> Iterator[None]:
    """On leaving, end this thread's workers, but for the first of each library that is in use."""
    try:
        yield
    finally:
        for members in _TEAMS.of.values():
            kept = sum(bool(member.models) for member in members[:1])
            while len(members) > kept:
                members.pop().close()


class Hosted:
    """Built here and now in one worker, which may raise `StanError`, and again wherever needed."""

    def __init__(self, library: Library, recipe: Recipe, cores: int = 1) -> None:
        self.library, self.recipe, self.key, self._cores = library, recipe, next(_KEYS), cores
        self._paces: dict[tuple[Any, ...], float] = {}  # seconds a row, by kind of call
        self._shareable_seconds = 0.0
        built = self._build(team(library)[0])
        self.dim: int = built.result
        self.printed, self._build_seconds = built.printed, built.seconds

    def call(
        self,
        method: str,
        *arguments: Any,
        arrays: Sequence[Floats] = (),
        into: Sequence[Floats] = (),
    ) -> Reply:
        first = self._team()[0]
        with _abandoning([first]):
            first.ask(self.key, method, arguments, *arrays)
            return first.answer(*into)

    def by_rows(
        self,
        method: str,
        options: tuple[Any, ...],
        points: Floats,
        into: Sequence[Floats],
        seeds: Sequence[int] = (),
    ) -> list[Any]:
        """Fill `into`, and return an outcome a row. Each of `seeds` serves one run of rows."""
        kind, outcomes = (method, *options), list[Any]()
        streams = zip(split(len(points), len(seeds)), zip(seeds), strict=False)
        while left := len(points) - (done := len(outcomes)):
            seconds_left()
            pace = self._paces.get(kind, 0.0)
            count = min(self._cores, left, int(left * pace / _SHARE_SECONDS))
            members = self._sharing(count, left * pace) if count > 1 else self._team()[:1]
            # One row shows the pace. Later pieces are brief, so that stopping costs no worker.
            most = len(members) * max(int(PATIENCE_SECONDS / 2 / pace), 1) if pace else 1
            pieces: list[tuple[slice, tuple[int, ...]]] = (
                list(itertools.islice(streams, len(members)))
                if seeds
                else [(rows, ()) for rows in split(min(left, most), len(members), done)]
            )
            work = list(zip(members, pieces, strict=False))
            with _abandoning(members):
                for member, (rows, seed) in work:
                    arguments = (rows.stop - rows.start, *options, *seed)
                    member.ask(self.key, method, arguments, points[rows])
                replies = [m.answer(*(array[rows] for array in into)) for m, (rows, _) in work]
            outcomes += (outcome for reply in replies for outcome in reply.result)
            seconds = sum(reply.seconds for reply in replies)
            self._paces[kind] = seconds / (len(outcomes) - done)
            self._shareable_seconds += seconds * (count > 1)
        return outcomes

    def _build(self, member: _Member) -> Reply:
        try:
            with _abandoning([member]):
                member.begin_build(self, 0.0)
                return member.answer()
        except BaseException:
            member.models.pop(self, None)
            raise

    def _team(self) -> list[_Member]:
        members = team(self.library)
        if self not in members[0].models:
            self._build(members[0])
        return members

    def _sharing(self, count: int, seconds: float) -> list[_Member]:
        """Up to `count` workers, of those that are ready in time for a batch of this length."""
        members, set_up = self._team(), _START_SECONDS + self._build_seconds
        for k in range(1, count):
            # Would one more worker have saved its own set-up by now?
            if (self._shareable_seconds + seconds) / (k * (k + 1)) < set_up:
                return members[:k]
            if k == len(members):
                if not has_room_for(k, members[0].pid):
                    return members
                members.append(_Member(self.library))
            if self not in members[k].models:
                members[k].begin_build(self, set_up)
            if members[k].models[self] > time.monotonic() + seconds / (k + 1):
                return members[:k]
        return members[:count]


@contextmanager
def _abandoning(members: Sequence[Worker]) -> Iterator[None]:
    """After a deadline, Ctrl-C or an error, leave no worker running."""
    try:
        yield
    except BaseException:
        with ExitStack() as stack:
            for member in members:
                stack.callback(member.abandon)
        raise
