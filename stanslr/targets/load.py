"""Choose a backend and load a program with its data."""

import math
import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.inputs import limits
from stanslr.inputs.data import BoundData, bind_data, read_data
from stanslr.inputs.program import Program
from stanslr.language.outline import read_outline
from stanslr.targets import compiled, embedded, messages
from stanslr.targets.base import seconds_left
from stanslr.targets.embedded.refusals import USE_COMPILED
from stanslr.targets.host import LibraryError, StanError
from stanslr.targets.hosted import Hosted
from stanslr.targets.instance import Instance
from stanslr.targets.parallel import default_threads
from stanslr.targets.stan import OUTPUT_BLOCKS, StanTarget
from stanslr.targets.toolchain import installed_toolchain, library_folders, what_to_install
from stanslr.targets.worker import Library

BACKENDS = ("auto", "compiled", "embedded")

# Builds that failed in this process, which "auto" does not wait for again with each data set.
_UNBUILT: dict[tuple[object, ...], InputError | compiled.BuildError] = {}


def load_target(
    program: Any,
    data: Any = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    seed: int = 1,
    stanc_args: Sequence[str] = (),
    make_args: Sequence[str] = (),
) -> StanTarget:
    """Load a `Program`, or adopt a `bridgestan.StanModel`.

    `seed` is for random numbers in transformed data. The arguments for stanc and make apply
    to the compiled backend alone.
    """
    if backend not in BACKENDS:
        raise InputError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}.")
    threads = default_threads() if threads is None else threads
    if not isinstance(threads, numbers.Integral) or not 1 <= threads <= limits.THREADS:
        raise InputError(f"threads must be from 1 to {limits.THREADS}, not {threads!r}.")
    seconds_left()
    threads, seed = int(threads), int(seed) % 2**32
    if not isinstance(program, Program):
        return _adopt(program, data, threads)
    is_file = isinstance(data, os.PathLike) or (isinstance(data, str) and "{" not in data[:100])
    subject = f"Data {f'in {data} ' if is_file else ''}for {program.label}"
    bound = BoundData("{}")
    try:
        bound = _bind(program, data, subject)
        if backend == "compiled":
            _UNBUILT.clear()  # the user may have mended the toolchain
            return compiled.load_compiled(program, bound, threads, seed, stanc_args, make_args)
        if backend == "auto":
            return _load_either(program, bound, threads, seed, stanc_args, make_args)
        return _load_embedded(program, bound, threads, seed)
    except (StanError, MemoryError) as error:
        if isinstance(error, MemoryError) or "bad_alloc" in str(error):
            raise FitError(f"{program.label} and its data do not fit in memory.") from None
        reason = messages.loading_error(program, bound, str(error))
        raise InputError(f"{subject if bound.entries else program.label}: {reason}") from None


def _load_embedded(program: Program, data: BoundData, threads: int, seed: int) -> StanTarget:
    try:
        return embedded.load_embedded(program, data, threads, seed)
    except StanError as error:
        if "mir: " not in str(error):
            raise
        # stanli could not read what stanc had accepted, so the data are not at fault.
        raise FitError(
            f"{program.label} is valid Stan, but the embedded backend cannot run it "
            f"({messages.plain(program, str(error))}). {USE_COMPILED}"
        ) from None


def _load_either(
    program: Program,
    data: BoundData,
    threads: int,
    seed: int,
    stanc_args: Sequence[str],
    make_args: Sequence[str],
) -> StanTarget:
    """Embedded, which starts at once, unless that falls short and the program can be compiled."""
    load_embedded = partial(_load_embedded, program, data, threads, seed)
    if not compiled.can_compile():
        try:
            return load_embedded()
        except FitError as error:
            if USE_COMPILED not in str(error):
                raise
            raise FitError(str(error).replace(USE_COMPILED, what_to_install())) from None
    if not (stanc_args or make_args) and (whole := _if_whole(load_embedded)):
        return whole
    toolchain = installed_toolchain()
    key = (program.code, toolchain, tuple(stanc_args), tuple(make_args))
    if (failure := _UNBUILT.get(key)) is None:
        try:
            return compiled.load_compiled(program, data, threads, seed, stanc_args, make_args)
        except (InputError, compiled.BuildError) as error:
            failure = error.with_traceback(None)
    try:
        embedded.check_syntax(program)
    except InputError:  # the program relies on its arguments, so only the compiler's word counts
        raise failure from None
    _UNBUILT[key] = failure
    if isinstance(failure, compiled.BuildError):
        cause, mend = failure.cause, 'For the whole error, pass backend="compiled".'
    else:
        said = " ".join(str(failure).rpartition("^\n")[2].split())[:200].rstrip(".")
        cause = f"The Stan of {toolchain} is too old for {program.label} ({said})."
        mend = "To compile it, install a newer one."
    try:
        target = load_embedded()
    except FitError as error:
        raise FitError(f"{str(error).replace(USE_COMPILED, '')}{cause} {mend}") from None
    warnings.warn(f'{cause} Using backend="embedded" instead. {mend}', StanslrWarning, stacklevel=4)
    return target


def _if_whole(load_embedded: Callable[[], StanTarget]) -> StanTarget | None:
    """None if the embedded backend refuses the program, or warns that it cannot run all of it."""
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always")
            target = load_embedded()
    except FitError as error:
        if USE_COMPILED not in str(error):
            raise
        return None
    return None if any(notice.category is StanslrWarning for notice in notices) else target


def _bind(program: Program, data: Any, subject: str) -> BoundData:
    entries = read_data(data)
    outline = read_outline(program.code)
    try:
        bound = bind_data(outline, entries)
    except InputError as error:
        embedded.check_syntax(program)  # a broken program makes good data look wrong
        raise InputError(f"{subject}: {error}") from None
    _check_sizes(program, bound.sizes)
    return bound


def _check_sizes(program: Program, sizes: Mapping[str, int]) -> None:
    for declared in read_outline(program.code).declared("transformed data", *OUTPUT_BLOCKS):
        shape = [n for n in declared.shape(sizes) if n is not None]
        place = f"{program.locate(declared.line)}: with these data, {declared.name}"
        if min(shape, default=0) < 0:
            raise InputError(f"{place} has the negative size {min(shape)}.")
        if math.prod(shape) > limits.NUMBERS:
            raise InputError(
                f"{place} holds {math.prod(shape):,} numbers; the limit is {limits.NUMBERS:,}."
            )


def _adopt(model: Any, data: Any, threads: int) -> StanTarget:
    from bridgestan import StanModel

    if not isinstance(model, StanModel):
        raise InputError(
            f"Expected a Stan program or a bridgestan.StanModel, not a {type(model).__name__}."
        )
    if data is not None and read_data(data):
        raise InputError("A bridgestan.StanModel already holds its data. Leave out data=.")
    library, held = Library(model.lib_path, library_folders()), (str(model.data), int(model.seed))
    try:
        instance = Instance(Hosted(library, lambda: ({}, "bridge", *held), threads))
    except LibraryError as error:
        raise InputError(
            f"The library of this bridgestan.StanModel cannot be loaded again ({error}). "
            "Keep its file until the fit has ended."
        ) from None
    return StanTarget(
        instance,
        program=None,
        data=BoundData(str(model.data) or "{}"),
        backend="embedded" if model.model_info().startswith("stanli") else "compiled",
        threads=threads,
        seed=model.seed,
    )
