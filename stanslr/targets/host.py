"""What a worker process runs: every native call of a model, and the format of its messages.

This file is run as a script and imports little, so that a worker starts in milliseconds.
"""

from __future__ import annotations

import ctypes
import marshal
import os
import sys
import threading
import time
from ctypes import c_bool, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import IO, Any

    Answer = tuple[Any, Sequence[Any]]  # a plain value, and arrays

BEAT_SECONDS = 0.1
BEAT, MESSAGE = b".", b"!"
_MOST_PRINTS = 1000
_STACK_BYTES = 1 << 26  # systems differ in what they give a recursion
_PrintCallback = ctypes.CFUNCTYPE(None, c_void_p, c_size_t)
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "bs_model_construct": (c_void_p, [c_char_p, c_uint, c_void_p]),
    "bs_model_destruct": (None, [c_void_p]),
    "bs_free_error_msg": (None, [c_void_p]),
    "bs_param_names": (c_char_p, [c_void_p, c_bool, c_bool]),
    "bs_param_num": (c_int, [c_void_p, c_bool, c_bool]),
    "bs_param_unc_num": (c_int, [c_void_p]),
    "bs_param_unc_names": (c_char_p, [c_void_p]),
    "bs_param_constrain": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 4]),
    "bs_param_unconstrain": (c_int, [c_void_p] * 4),
    "bs_log_density": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 3]),
    "bs_log_density_gradient": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 4]),
    "bs_log_density_hessian": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 5]),
    "bs_log_density_hessian_vector_product": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 5]),
    "bs_rng_construct": (c_void_p, [c_uint, c_void_p]),
    "bs_rng_destruct": (None, [c_void_p]),
    "bs_set_print_callback": (c_int, [_PrintCallback, c_void_p]),
    "stanli_model_new_with_opts": (c_void_p, [c_char_p, c_char_p, c_void_p, c_char_p, c_size_t]),
    "stanli_model_free": (None, [c_void_p]),
    "stanli_n_unconstrained": (ctypes.c_int64, [c_void_p]),
    "stanli_grad": (c_int, [c_void_p] * 4),
}
STANLI_ABI = 2  # of the signatures above, and of these options


class _StanliOptions(ctypes.Structure):
    _fields_ = (("seed", ctypes.c_uint32), ("threads_per_chain", c_int), ("fast_math", c_int))


class StanError(Exception):
    """A message from Stan, in its own words."""


class LibraryError(Exception):
    """A shared library cannot be loaded."""


ERRORS = (StanError, LibraryError, MemoryError, RuntimeError)  # the last stands for any other


def send(stream: IO[bytes], message: Any, arrays: Sequence[Any] = ()) -> None:
    head = marshal.dumps((message, [memoryview(array).nbytes for array in arrays]))
    for part in (MESSAGE, len(head).to_bytes(8), head, *arrays):
        stream.write(part)
    stream.flush()


def receive(stream: Any, into: Sequence[Any] = ()) -> Answer:
    """A message and its arrays, which fill those of `into` if it has any."""
    if stream.read(1) != MESSAGE:
        raise EOFError
    message, sizes = marshal.loads(stream.read(int.from_bytes(stream.read(8))))
    arrays = into or [(c_double * (size // 8))() for size in sizes]
    for size, array in zip(sizes, arrays, strict=False):
        if stream.readinto(array) != size:
            raise EOFError
    return message, arrays


class _Library(ctypes.CDLL):
    def __init__(self, path: str) -> None:
        self.printed: list[bytes] = []
        try:
            super().__init__(path, winmode=0)  # Windows then seeks the compiler's libraries in PATH
            self._callback = _PrintCallback(self._collect)
            self.bs_set_print_callback(self._callback, None)
        except (OSError, AttributeError) as error:
            raise LibraryError(str(error)) from None

    def __getitem__(self, name: str) -> Any:
        function = super().__getitem__(name)
        function.restype, function.argtypes = _SIGNATURES[name]
        return function

    def checked(self, name: str, *arguments: Any) -> Any:
        """Call a function of BridgeStan that may leave a message, and raise that."""
        message = c_char_p()
        result = getattr(self, f"bs_{name}")(*arguments, ctypes.byref(message))
        if message.value is None:
            return result
        text = message.value.decode("utf-8", "replace")
        self.bs_free_error_msg(message)
        raise StanError(text.strip())

    def _collect(self, address: int, size: int) -> None:
        if size and len(self.printed) < _MOST_PRINTS:
            self.printed.append(ctypes.string_at(address, size))


class _BridgeModel:
    """A model behind BridgeStan's interface, which both backends have."""

    def __init__(self, c: _Library, data: str, seed: int) -> None:
        self.c, self.handle = c, c.checked("model_construct", data.encode(), seed)
        self.dim = c.bs_param_unc_num(self.handle)

    def free(self) -> None:
        self.c.bs_model_destruct(self.handle)

    def ask(self, name: str, *flags: bool) -> Answer:
        return getattr(self.c, f"bs_{name}")(self.handle, *flags), ()

    def call(self, name: str, *arguments: Any) -> Answer:
        self.c.checked(name, self.handle, *arguments)
        return None, [a for a in arguments if not isinstance(a, bool)][1:]

    def gradients(self, n: int, points: Any) -> Answer:
        call, out = self.c.bs_log_density_gradient, (_empty(n), _empty(len(points)))
        return [call(self.handle, 1, 1, *row, None) for row in _rows(n, points, *out)], out

    def values(self, n: int, propto: bool, points: Any) -> Answer:
        call, out = self.c.bs_log_density, _empty(n)
        return [call(self.handle, propto, 1, *row, None) for row in _rows(n, points, out)], [out]

    def unconstrain(self, n: int, draws: Any) -> Answer:
        call, out = self.c.bs_param_unconstrain, _empty(n * self.dim)
        return [call(self.handle, *row, None) for row in _rows(n, draws, out)], [out]

    def constrain(self, n: int, transformed: bool, seed: int | None, points: Any) -> Answer:
        """For each row, None or the message of its failure."""
        flags, messages = (self.handle, transformed, seed is not None), list[str | None]()
        out, rng = _empty(n * self.c.bs_param_num(*flags)), self.c.bs_rng_construct(seed or 0, None)
        for row in _rows(n, points, out):
            try:
                self.c.checked("param_constrain", *flags, *row, rng)
                messages.append(None)
            except StanError as error:
                messages.append(str(error))
        self.c.bs_rng_destruct(rng)
        return messages, [out]


class _StanliModel:
    """A log density behind stanli's own interface, which has the fast mode but gives no message."""

    def __init__(self, c: _Library, form: str, data: str, seed: int, fast: bool) -> None:
        options = ctypes.byref(_StanliOptions(seed, 1, fast))
        said = ctypes.create_string_buffer(1 << 16)
        self.c, new = c, c.stanli_model_new_with_opts
        self.handle = new(form.encode(), data.encode(), options, said, len(said))
        if not self.handle:
            raise StanError(said.value.decode("utf-8", "replace").strip())
        self.dim = c.stanli_n_unconstrained(self.handle)

    def free(self) -> None:
        self.c.stanli_model_free(self.handle)

    def gradients(self, n: int, points: Any) -> Answer:
        call, out = self.c.stanli_grad, (_empty(n), _empty(len(points)))
        return [call(self.handle, *row) for row in _rows(n, points, *out)], out

    def values(self, n: int, propto: bool, points: Any) -> Answer:
        call, out = self.c.stanli_grad, _empty(n)
        return [call(self.handle, *row, None) for row in _rows(n, points, out)], [out]


class _StanliSampler:
    """Stan's NUTS, through stanli's Python package."""

    def __init__(self, c: _Library, paths: list[str], options: dict[str, Any]) -> None:
        sys.path[:] = paths
        import stanli

        self.model = stanli.Model(**options)
        self.dim = self.model.n_unconstrained
        # stanli would draw the transformed data again from the run's seed.
        self.model._prepare_run = lambda *_: None

    def free(self) -> None:
        del self.model

    def sample(self, options: bytes) -> Answer:
        import pickle

        return pickle.dumps(self.model.sample(**pickle.loads(options))), ()


_KINDS: dict[str, Any] = {"bridge": _BridgeModel, "stanli": _StanliModel, "nuts": _StanliSampler}


def _empty(size: int) -> Any:
    return (c_double * size)()


def _rows(n: int, *arrays: Any) -> Any:
    """The addresses of each row. Empty rows are never read, so any step will do for them."""
    places = ((ctypes.addressof(array), 8 * len(array) // n or 8) for array in arrays)
    return zip(*(range(start, start + n * step, step) for start, step in places), strict=True)


class _Host:
    """Answers requests in turn. Stan's tape of derivatives belongs to the thread that loads it."""

    def __init__(self, path: str, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._path, self._requests, self._replies = path, requests, replies
        self._library: _Library | None = None
        self._models: dict[int, Any] = {}
        self._started: float | None = None  # when the request in hand was
        self._writing = threading.Lock()

    def serve(self) -> None:
        while True:
            (key, method, arguments), arrays = receive(self._requests)
            self._started = start = time.perf_counter()
            fault, answer = None, (None, ())  # type: tuple[int | None, Answer]
            try:
                if method == "build":
                    answer = self._build(key, *arguments)
                else:
                    answer = getattr(self._models[key], method)(*arguments, *arrays)
            except Exception as error:
                fault = ERRORS.index(type(error)) if type(error) in ERRORS else -1
                answer = str(error), ()
            printed = self._library.printed if self._library else []
            times = time.perf_counter() - start, time.process_time()
            with self._writing:
                self._started = None
                send(self._replies, (fault, answer[0], printed, *times), answer[1])
            printed.clear()
            del arguments, arrays, answer  # which may be large

    def beat(self) -> None:
        """Wakes the parent during a long call. If the parent has died, this raises."""
        while True:
            time.sleep(BEAT_SECONDS)
            with self._writing:
                if self._started and time.perf_counter() - self._started > BEAT_SECONDS:
                    self._replies.write(BEAT)
                    self._replies.flush()

    def _build(
        self, key: int, kept: list[int], switches: dict[str, str], kind: str, *arguments: Any
    ) -> Answer:
        """stanli reads its switches from the environment while it builds a model."""
        self._library = self._library or _Library(self._path)
        for unused in self._models.keys() - set(kept):
            self._models.pop(unused).free()
        added = {name: value for name, value in switches.items() if name not in os.environ}
        os.environ.update(added)
        try:
            self._models[key] = _KINDS[kind](self._library, *arguments)
        finally:
            for name in added:
                del os.environ[name]
        return self._models[key].dim, ()


def _main(path: str) -> None:
    def then_exit(work: Any) -> None:
        try:
            work()
        finally:
            os._exit(1)  # C++ would free its globals under a call that is still running

    with open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # what a library prints by itself must not pass for a reply
        host = _Host(path, sys.stdin.buffer, replies)
        threading.stack_size(_STACK_BYTES)
        threading.Thread(target=then_exit, args=(host.serve,)).start()
        then_exit(host.beat)


if __name__ == "__main__":
    _main(sys.argv[1])
