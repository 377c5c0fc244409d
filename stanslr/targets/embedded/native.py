"""A log density through stanli's own C interface.

Only this interface has the fast mode, and it parses the data once, where BridgeStan's does so
again. But it gives no message for a point that fails, and a model serves one thread at a time.
"""

import ctypes
import threading
import weakref
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_uint32, c_void_p
from functools import cache
from queue import SimpleQueue
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.targets.abi import Density, Library, StanError

_MESSAGE_BYTES = 1 << 16
_THREAD = threading.local()
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "model_new_with_opts": (c_void_p, [c_char_p, c_char_p, c_void_p, c_char_p, c_size_t]),
    "model_free": (None, [c_void_p]),
    "n_unconstrained": (c_int64, [c_void_p]),
}


class _Options(ctypes.Structure):
    _fields_ = (("seed", c_uint32), ("threads_per_chain", c_int), ("fast_math", c_int))


def new_model(library: Library, mir: str, data: bytes, seed: int, fast: bool) -> c_void_p:
    """Raises StanError. The model lives as long as the pointer object."""
    c, message = _declared(library), ctypes.create_string_buffer(_MESSAGE_BYTES)
    options = ctypes.byref(_Options(seed, 1, fast))
    address = c.stanli_model_new_with_opts(mir.encode(), data, options, message, len(message))
    if not address:
        raise StanError(message.value.decode("utf-8", "replace").strip())
    model = c_void_p(address)
    weakref.finalize(model, c.stanli_model_free, address).atexit = False
    return model


class NativeDensity(Density):
    """Copies of one model, each lent to one thread at a time.

    `prepare_thread` must give the calling thread the tape that Stan's derivatives need.
    """

    def __init__(
        self, library: Library, make: Callable[[], c_void_p], prepare_thread: Callable[[], None]
    ) -> None:
        super().__init__(library)
        self._make, self._prepare_thread = make, prepare_thread
        self._call = library.c["stanli_grad"]  # with no declared arguments, which are slow
        self._idle: SimpleQueue[c_void_p] = SimpleQueue()
        self._ready_thread()
        first = make()
        self._dim, self._copies = int(library.c.stanli_n_unconstrained(first)), 1
        self._idle.put(first)

    @property
    def dim(self) -> int:
        return self._dim

    def serve(self, threads: int) -> None:
        """Let so many threads evaluate at once."""
        while self._copies < threads:
            self._idle.put(self._make())
            self._copies += 1

    def gradients(self, points: Floats, values: Floats, gradients: Floats) -> list[int]:
        self._ready_thread()
        call, statuses, model = self._call, [], self._idle.get()
        try:
            for rows in self._staged(points, values[:, np.newaxis], gradients):
                statuses += [call(model, x, value, slope) for x, value, slope in rows]
        finally:
            self._idle.put(model)
        return statuses

    def values(self, points: Floats, values: Floats) -> list[int]:
        self._ready_thread()
        call, statuses, model = self._call, [], self._idle.get()
        try:
            for rows in self._staged(points, values[:, np.newaxis]):
                statuses += [call(model, x, value, None) for x, value in rows]
        finally:
            self._idle.put(model)
        return statuses

    def _ready_thread(self) -> None:
        if not hasattr(_THREAD, "is_ready"):
            self._prepare_thread()
            _THREAD.is_ready = True


@cache
def _declared(library: Library) -> Any:
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library.c, f"stanli_{name}")
        function.restype, function.argtypes = result, arguments
    return library.c
