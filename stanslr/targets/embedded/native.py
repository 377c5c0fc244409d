"""A log density through stanli's own C interface.

Only this interface has the fast mode, and it parses the data once, where BridgeStan's does so
again. But it gives no message for a point that fails, and a model serves one thread at a time.
"""

import ctypes
import weakref
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.targets.abi import Density, Library, StanError
from stanslr.targets.embedded.tape import Tape

_MESSAGE_BYTES = 1 << 16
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
    """One model with its tape, which serve one thread at a time."""

    def __init__(self, library: Library, model: c_void_p, tape: Tape) -> None:
        super().__init__(library)
        self._model, self._tape = model, tape
        self._call = library.c["stanli_grad"]  # with no declared arguments, which are slow
        self._dim = int(library.c.stanli_n_unconstrained(model))

    @property
    def dim(self) -> int:
        return self._dim

    def gradients(self, points: Floats, values: Floats, gradients: Floats) -> list[int]:
        call, statuses, model = self._call, [], self._model
        with self._tape.lent():
            for rows in self._staged(points, values[:, np.newaxis], gradients):
                statuses += [call(model, x, value, slope) for x, value, slope in rows]
        return statuses

    def values(self, points: Floats, values: Floats) -> list[int]:
        call, statuses, model = self._call, [], self._model
        with self._tape.lent():
            for rows in self._staged(points, values[:, np.newaxis]):
                statuses += [call(model, x, value, None) for x, value in rows]
        return statuses


@cache
def _declared(library: Library) -> Any:
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(library.c, f"stanli_{name}")
        function.restype, function.argtypes = result, arguments
    return library.c
