"""BridgeStan's C interface, which both backends speak, called on raw addresses.

The Python wrapper checks its arguments on each call, which costs ten times a small gradient.
"""

import ctypes
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from ctypes import c_bool, c_char_p, c_int, c_uint, c_void_p
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from stanslr._arrays import Floats

_PrintCallback = ctypes.CFUNCTYPE(None, c_void_p, ctypes.c_size_t)
# A native function that ignores its arguments. A Python one would be slow, and would
# swallow a Ctrl-C that arrived while it ran.
_DISCARD = ctypes.cast(ctypes.pythonapi.Py_IsInitialized, c_void_p)
_MOST_PRINTS = 1000
_STAGED_ROWS = 128
_LONGEST_STAGED = 400  # numbers in and out for a point; to copy more would cost what it saves
_pointer: Any = c_void_p.from_param

_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "model_construct": (c_void_p, [c_char_p, c_uint, c_void_p]),
    "model_destruct": (None, [c_void_p]),
    "model_info": (c_char_p, [c_void_p]),
    "name": (c_char_p, [c_void_p]),
    "free_error_msg": (None, [c_void_p]),
    "param_names": (c_char_p, [c_void_p, c_bool, c_bool]),
    "param_num": (c_int, [c_void_p, c_bool, c_bool]),
    "param_unc_num": (c_int, [c_void_p]),
    "param_unc_names": (c_char_p, [c_void_p]),
    "param_constrain": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 4]),
    "param_unconstrain": (c_int, [c_void_p] * 4),
    "log_density": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 3]),
    "log_density_gradient": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 4]),
    "log_density_hessian": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 5]),
    "log_density_hessian_vector_product": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 5]),
    "rng_construct": (c_void_p, [c_uint, c_void_p]),
    "rng_destruct": (None, [c_void_p]),
    "set_print_callback": (c_int, [c_void_p, c_void_p]),
}


class StanError(Exception):
    """A message from Stan, in its own words."""


class Library:
    """A shared library with BridgeStan's functions."""

    def __init__(self, path: str, thread_safe: bool) -> None:
        # PyDLL keeps the interpreter's lock, so no two threads enter an unsafe library.
        self.c = (ctypes.CDLL if thread_safe else ctypes.PyDLL)(path)
        self.thread_safe = thread_safe
        for name, (result, arguments) in _SIGNATURES.items():
            function = getattr(self.c, f"bs_{name}")
            function.restype, function.argtypes = result, arguments
        # Copies with no declared arguments, which ctypes would convert on each call.
        self.gradient, self.value, self.constrain = (
            self.c[f"bs_{name}"]
            for name in ("log_density_gradient", "log_density", "param_constrain")
        )
        self._sink: Any = None
        self.collected: list[str] | None = None  # where prints go now
        self._lock = threading.RLock()

    def call(self, name: str, *arguments: Any) -> Any:
        """Call a function that may leave a message, and raise that."""
        message = c_char_p()
        result = getattr(self.c, f"bs_{name}")(*arguments, ctypes.byref(message))
        if message.value is None:
            return result
        text = message.value.decode("utf-8", "replace")
        self.c.bs_free_error_msg(message)
        raise StanError(text.strip())

    @contextmanager
    def printing_to(self, to: list[str] | Callable[[bytes], None] | None) -> Iterator[None]:
        """Collect what programs print, pass it to a function, or with None discard it."""

        def collect(address: int, size: int) -> None:
            if callable(to):
                to(ctypes.string_at(address, size))
            elif to is not None and size and len(to) < _MOST_PRINTS:
                to.append(ctypes.string_at(address, size).decode("utf-8", "replace"))

        sink = _DISCARD if to is None else _PrintCallback(collect)
        # One callback serves the whole library, and changing it frees a stream that another
        # thread could be writing to. So callers take turns.
        with self._lock:
            outer, self._sink = self._sink, sink
            collected, self.collected = self.collected, to if isinstance(to, list) else None
            self.c.bs_set_print_callback(sink, None)
            try:
                yield
            finally:
                self._sink, self.collected = outer, collected
                self.c.bs_set_print_callback(outer, None)


@cache
def open_library(path: str, thread_safe: bool = True) -> Library:
    return Library(path, thread_safe)


class Density(ABC):
    """A log density in a library. Arrays are C-ordered doubles, one point a row."""

    def __init__(self, library: Library) -> None:
        self.library, self._stages = library, threading.local()

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def gradients(self, points: Floats, values: Floats, gradients: Floats) -> list[int]:
        """Fill `values` and `gradients`, and return a status a row: zero for success."""

    @abstractmethod
    def values(self, points: Floats, values: Floats) -> list[int]: ...

    def _staged(self, points: Floats, *results: Floats) -> Iterator[Iterable[tuple[Any, ...]]]:
        """Pointers for each row, in pieces. Results are in place once the next is asked for.

        Making a pointer costs more than a small gradient. So short rows pass through buffers,
        one set a thread, whose pointers are made once.
        """
        widths = (points.shape[1], *[result.shape[1] for result in results])
        if sum(widths) > _LONGEST_STAGED:
            yield zip(*(map(_pointer, _rows(array)) for array in (points, *results)), strict=True)
            return
        stages: dict[Any, Any] = vars(self._stages)
        if widths not in stages:
            stages[widths] = (
                [np.empty((_STAGED_ROWS, width or 1))[:, :width] for width in widths],
                [],
            )
        (inputs, *outputs), pointers = stages[widths]
        for start in range(0, len(points), _STAGED_ROWS):
            n = min(len(points) - start, _STAGED_ROWS)
            if len(pointers) < n:
                columns = (map(_pointer, _rows(buffer[:n])) for buffer in (inputs, *outputs))
                pointers[:] = zip(*columns, strict=True)
            inputs[:n] = points[start : start + n]
            yield pointers[:n]
            for result, output in zip(results, outputs, strict=True):
                result[start : start + n] = output[:n]


class Instance(Density):
    """A program bound to its data, with its names, outputs and messages."""

    def __init__(self, library: Library, handle: int, owner: object = None) -> None:
        super().__init__(library)
        self.handle, self._owner, self._model = handle, owner, _pointer(handle)
        if owner is None:
            weakref.finalize(self, library.c.bs_model_destruct, handle).atexit = False

    @classmethod
    def construct(cls, library: Library, data: str, seed: int) -> "Instance":
        return cls(library, library.call("model_construct", data.encode(), seed))

    @property
    def dim(self) -> int:
        return int(self.library.c.bs_param_unc_num(self.handle))

    def names(self, transformed: bool, generated: bool) -> str:
        return str(self.library.c.bs_param_names(self.handle, transformed, generated).decode())

    def free_names(self) -> str:
        return str(self.library.c.bs_param_unc_names(self.handle).decode())

    def width(self, transformed: bool, generated: bool) -> int:
        return int(self.library.c.bs_param_num(self.handle, transformed, generated))

    def gradients(self, points: Floats, values: Floats, gradients: Floats) -> list[int]:
        call, model, statuses = self.library.gradient, self._model, []
        for rows in self._staged(points, values[:, np.newaxis], gradients):
            statuses += [call(model, 1, 1, x, value, slope, None) for x, value, slope in rows]
        return statuses

    def values(self, points: Floats, values: Floats, propto: bool = True) -> list[int]:
        call, model, statuses = self.library.value, self._model, []
        for rows in self._staged(points, values[:, np.newaxis]):
            statuses += [call(model, propto, 1, x, value, None) for x, value in rows]
        return statuses

    def constrain(
        self, points: Floats, out: Floats, transformed: bool, seed: int | None
    ) -> tuple[dict[int, str], str | None]:
        """Fill `out`, with generated quantities if seeded.

        Returns the message of each row that failed, and the first of them.
        """
        c, model, generated = self.library.c, self._model, seed is not None
        call, message = self.library.constrain, c_char_p()
        slot: Any = ctypes.byref(message)
        rng = _pointer(c.bs_rng_construct(seed, None)) if generated else None
        failed = {}
        try:
            for row, (x, y) in enumerate(chain.from_iterable(self._staged(points, out))):
                if call(model, transformed, generated, x, y, rng, slot):
                    failed[row] = (message.value or b"").decode("utf-8", "replace")
                    c.bs_free_error_msg(message)
                    message.value = None
            return failed, next(iter(failed.values()), None)
        finally:
            if generated:
                c.bs_rng_destruct(rng)

    def constrain_each(
        self, pieces: Sequence[tuple[Floats, Floats, bool, int | None]]
    ) -> list[tuple[dict[int, str], str | None]]:
        return [self.constrain(*piece) for piece in pieces]

    def unconstrain(self, draws: Floats, points: Floats) -> list[int]:
        call, model = self.library.c.bs_param_unconstrain, self.handle
        return [call(model, y, x, None) for y, x in zip(_rows(draws), _rows(points), strict=True)]

    def call(self, name: str, *arguments: Floats | bool) -> None:
        """Call a function of the model once, raising Stan's message if it fails."""
        raw = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments]
        self.library.call(name, self.handle, *raw)


def _rows(array: Floats) -> range:
    # Empty rows are never read or written, so any step will do for them.
    step = 8 * (array.shape[1] or 1) if array.ndim == 2 else 8
    start = array.ctypes.data
    return range(start, start + step * len(array), step)
