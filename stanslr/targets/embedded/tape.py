"""Stan's tape of derivatives, for a thread that has none.

Stan finds its tape through a thread-local pointer. stanli 0.24 sets that for the thread that loads
it, and for the span of each evaluation through BridgeStan's interface. Any other call from another
thread may crash: building a model, sampling, or evaluating in the fast mode.

No function sets the pointer. So it is found by watching such an evaluation, and set the same way.
Where that cannot be done, `can_lend` is false, and the fast mode is not used.
"""

import copy
import ctypes
import struct
import threading
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from ctypes import c_size_t, c_void_p
from functools import cache
from typing import Any

import numpy as np

from stanslr.targets.abi import Instance
from stanslr.targets.embedded.runtime import construct, library

_RTLD_DI_TLS_DATA, _PT_TLS = 10, 7
_LEAST_ADDRESS = 1 << 16
_THREAD = threading.local()
_NOTHING = nullcontext()
_SPARE: list["Tape"] = []


class Tape:
    """The tape of a small model, which is kept for nothing else. It serves one thread at a time."""

    def __init__(self) -> None:
        self._owner = _small_model("print(x);")
        self._address = _watched(self._owner)[0][_places()[0]]

    def lent(self) -> AbstractContextManager[None]:
        return _NOTHING if _has_tape() else self._lent(_thread_words())

    @contextmanager
    def _lent(self, words: Any) -> Iterator[None]:
        try:
            for place in _places():
                words[place] = self._address
            yield
        finally:
            for place in _places():
                words[place] = 0


def spare_tape() -> Tape:
    """A tape that is kept for another user once nothing refers to it."""
    try:
        tape = _SPARE.pop()
    except IndexError:
        tape = Tape()
    loan = copy.copy(tape)
    weakref.finalize(loan, _SPARE.append, tape).atexit = False
    return loan


def can_lend() -> bool:
    return bool(_places())


def with_tape() -> AbstractContextManager[None]:
    """For calls that are few and long."""
    return Tape().lent() if can_lend() and not _has_tape() else _NOTHING


def _has_tape() -> bool:
    return any(map(_thread_words().__getitem__, _places()))


@cache
def _places() -> tuple[int, ...]:
    """The library's thread-local words that an evaluation sets to one address, and then clears."""
    if not (library().thread_safe and _word_count() and hasattr(ctypes.CDLL(None), "dlinfo")):
        return ()
    during, after = _watched(_trial_model())
    places = tuple(i for i, word in enumerate(during) if word != after[i])
    changes = {(during[i] > _LEAST_ADDRESS and during[i], after[i]) for i in places}
    if not (len(changes) == 1 and all(a and not b for a, b in changes)):
        return ()
    return tuple(place for place in places if _is_left_alone(place, during[place]))


def _is_left_alone(place: int, address: int) -> bool:
    """Only Stan's own pointer is. The other word makes a model adopt the tape, and free it."""
    after: list[int] = []

    def evaluate() -> None:
        words = _thread_words()
        words[place] = address
        _trial_model().values(np.zeros((1, 1)), np.empty(1))
        after.append(words[place])
        words[place] = 0

    thread = threading.Thread(target=evaluate)
    with library().printing_to(None):
        thread.start()
        thread.join()
    return after == [address]


@cache
def _trial_model() -> Instance:
    """Never freed, since the trials leave it with one tape twice."""
    return _small_model("print(x);")


def _watched(model: Instance) -> tuple[list[int], list[int]]:
    """A new thread's words while it evaluates the model, and afterwards."""
    during: list[int] = []
    after: list[int] = []

    def look(_: bytes) -> None:
        if threading.current_thread() is thread:
            during[:] = _thread_words()

    def evaluate() -> None:
        words = _thread_words()
        model.values(np.zeros((1, 1)), np.empty(1))
        after[:] = words

    thread = threading.Thread(target=evaluate)
    with library().printing_to(look):
        thread.start()
        thread.join()
    return during, after


def _thread_words() -> Any:
    if not hasattr(_THREAD, "words"):
        _silent_model().values(np.zeros((1, 1)), np.empty(1))  # they are made at their first use
        start, handle = c_void_p(), c_void_p(library().c._handle)
        ctypes.CDLL(None).dlinfo(handle, _RTLD_DI_TLS_DATA, ctypes.byref(start))
        _THREAD.words = (c_size_t * _word_count()).from_address(start.value) if start.value else []
    return _THREAD.words


@cache
def _word_count() -> int:
    """From the program headers of a 64-bit ELF library; zero for any other."""
    with open(library().c._name, "rb") as file:
        header = file.read(64)
        if not header.startswith(b"\x7fELF\x02"):
            return 0
        start, size, count = struct.unpack_from("=Q14xHH", header, 32)
        file.seek(start)
        entries = [struct.unpack_from("=I36xQ", file.read(size)) for _ in range(count)]
    return sum(length for kind, length in entries if kind == _PT_TLS) // 8


@cache
def _silent_model() -> Instance:
    return _small_model("")


def _small_model(statement: str) -> Instance:
    return construct(_small_program(statement), "{}", 0)


@cache
def _small_program(statement: str) -> str:
    import stanli

    return str(stanli.stan_to_mir(f"parameters {{ real x; }} model {{ {statement} target += x; }}"))
