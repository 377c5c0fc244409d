"""The compiled backend: BridgeStan's Makefile behind a cache keyed on content."""

import hashlib
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

from stanslr.errors import FitError
from stanslr.language.outline import read_outline
from stanslr.targets import messages
from stanslr.targets.abi import Instance, open_library
from stanslr.targets.base import off_the_clock
from stanslr.targets.data import BoundData
from stanslr.targets.program import Program
from stanslr.targets.signals import signals_deferred
from stanslr.targets.stan import StanTarget
from stanslr.targets.stoppable import make_stoppable

# What decides the library, besides the program and the arguments.
_TOOLCHAIN_FILES = (
    "Makefile",
    "make/local",
    "src/version.hpp",
    "stan/src/stan/version.hpp",
    "stan/lib/stan_math/make/local",
)
_TOOLCHAIN_VARIABLES = ("CXX", "CXXFLAGS", "CPPFLAGS", "LDFLAGS", "LDLIBS", "STANCFLAGS", "O")
_STANC = "bin/stanc.exe" if sys.platform == "win32" else "bin/stanc"
_USE_EMBEDDED = 'Or use backend="embedded", which needs no compiler.'
_SAFE_FOR_MAKE = re.compile(r"([A-Za-z]:)?[\w/.+~-]*", re.ASCII)
_FAULT_LINE = re.compile(r"error|not found|no such file|cannot|killed", re.IGNORECASE)


class BuildError(FitError):
    """The toolchain gave no usable library. `cause` says why in a line, without advice."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def installed_sources() -> Path | None:
    """BridgeStan's folder, if a build there would download nothing."""
    folder = _expected_sources()
    needed = ("Makefile", _STANC, "stan/lib/stan_math/stan/math.hpp")
    return folder if all((folder / name).is_file() for name in needed) else None


def can_compile() -> bool:
    compilers = (os.environ.get("CXX", "").split()[:1]) or ["g++", "clang++", "c++"]
    has_tools = shutil.which(_make()) and any(map(shutil.which, compilers))
    return bool(has_tools) and installed_sources() is not None


def cache_folder() -> Path:
    if chosen := os.environ.get("STANSLR_CACHE"):
        return Path(chosen).expanduser().absolute()
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(root or Path.home() / ".cache").absolute() / "stanslr"


def load_compiled(
    program: Program,
    data: BoundData,
    threads: int,
    seed: int,
    stanc_args: Sequence[str] = (),
    make_args: Sequence[str] = (),
) -> StanTarget:
    with off_the_clock():
        path = build(program, stanc_args, make_args)
    if sys.platform == "win32":
        from bridgestan.compile import windows_dll_path_setup

        windows_dll_path_setup()
    try:
        library = open_library(str(path), thread_safe=False)
    except (OSError, AttributeError) as error:
        cause = f"The compiled model cannot be loaded ({error})."
        raise BuildError(f"{cause} Delete {path} to compile it again.", cause) from None
    printed: list[str] = []
    prints = read_outline(program.code).calls("print")
    with library.printing_to(printed) if prints else nullcontext():
        make = partial(Instance.construct, library, data.json, seed)
        instance = make_stoppable(make, library, program.code, threads)
    messages.show_printed(printed, "transformed data")
    return StanTarget(
        instance, program=program, data=data, backend="compiled", threads=threads, seed=seed
    )


def build(
    program: Program,
    stanc_args: Sequence[str] = (),
    make_args: Sequence[str] = (),
    *,
    thread_safe: bool = False,
) -> Path:
    """The program's library, compiled unless the cache holds it.

    A thread-safe one looks up its tape at every operation, which slows a gradient by up to a half.
    A library's path never holds other content, since a process loads each path only once.
    """
    from filelock import FileLock

    sources = installed_sources() or _fetch_sources()
    arguments = [*make_args, "STAN_THREADS=true"] if thread_safe else [*make_args]
    if stanc_args:
        arguments.append("STANCFLAGS=" + " ".join(stanc_args))
    folder = cache_folder()
    library = folder / f"{_cache_key(program, sources, arguments)}.so"
    if library.is_file():
        return library
    # Also where there is no terminal: a notebook would otherwise seem to hang.
    print(
        f"Compiling {program.label}, which can take a minute; the result is cached. "
        'With backend="embedded" a fit starts at once.',
        file=sys.stderr,
        flush=True,
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # One build at a time: they share object files in BridgeStan's folder.
        with FileLock(folder / "build.lock"):
            if not library.is_file():
                _compile(program, sources, arguments, library)
    except OSError as error:
        cause = f"{program.label} could not be compiled into {folder}: {error}."
        mend = f"Set STANSLR_CACHE to a folder that can be written. {_USE_EMBEDDED}"
        raise BuildError(f"{cause} {mend}", cause) from None
    return library


def _expected_sources() -> Path:
    if chosen := os.environ.get("BRIDGESTAN"):
        return Path(chosen).absolute()
    home = Path(os.path.expanduser("~/.bridgestan"))
    if not home.is_dir():  # the usual case, decided without importing bridgestan
        return home
    from bridgestan.download import CURRENT_BRIDGESTAN

    return Path(CURRENT_BRIDGESTAN)


def _fetch_sources() -> Path:
    """BridgeStan's own download, which only an explicit backend="compiled" reaches."""
    from bridgestan.compile import get_bridgestan_path, verify_bridgestan_path

    try:
        folder = get_bridgestan_path()
        verify_bridgestan_path(folder)
    except (ValueError, OSError) as error:
        raise FitError(
            f"BridgeStan's sources are not available: {str(error).splitlines()[0]} "
            f"Set BRIDGESTAN to their folder. {_USE_EMBEDDED}"
        ) from None
    return Path(folder).absolute()


def _make() -> str:
    return os.environ.get("MAKE", "make")


def _cache_key(program: Program, sources: Path, arguments: Sequence[str]) -> str:
    files = [sources / name for name in _TOOLCHAIN_FILES]
    # A user's C++ header changes the library as the program does.
    files += [sources / a.partition("=")[2] for a in arguments if a.startswith("USER_HEADER=")]
    stanc = sources / _STANC
    settings = {
        name: value
        for name, value in sorted(os.environ.items())
        if name in _TOOLCHAIN_VARIABLES or name.startswith(("STAN_", "BRIDGESTAN_"))
    }
    facts = (
        program.code,
        list(arguments),
        str(sources.resolve()),
        [file.read_bytes() if file.is_file() else None for file in files],
        (stanc.stat().st_size, stanc.stat().st_mtime_ns) if stanc.is_file() else None,
        settings,
        (sys.platform, platform.machine()),
    )
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]


def _compile(program: Program, sources: Path, arguments: Sequence[str], library: Path) -> None:
    if not shutil.which(_make()):
        raise FitError(f"Compiling needs make and a C++ compiler. Install them. {_USE_EMBEDDED}")
    with _scratch_folder(sources) as (scratch, seen_by_make):
        # The name reaches C++ symbols, which must differ between libraries in one process.
        source = Path(scratch, f"m{library.stem}.stan")
        source.write_bytes(program.code.encode("utf-8", "replace"))
        built = source.with_name(f"{source.stem}_model.so")
        status, output = _run([_make(), *arguments, f"{seen_by_make}/{built.name}"], sources)
        if status and ("Syntax error" in output or "Semantic error" in output):
            raise messages.compiler_error(program, output.split("\nmake")[0])
        if status:
            tail = "\n".join(line[:300] for line in output.strip().splitlines()[-12:])
            first = next(filter(_FAULT_LINE.search, output.splitlines()), f"status {status}")
            raise BuildError(
                f"Compiling {program.label} failed:\n{tail}\n"
                f"Check the C++ compiler and BridgeStan in {sources}. {_USE_EMBEDDED}",
                f"Compiling {program.label} failed ({first.strip()[:300]}).",
            )
        _publish(built, library)


@contextmanager
def _scratch_folder(sources: Path) -> Iterator[tuple[Path, str]]:
    """An empty folder and its name for make, which runs in `sources` and takes no spaces."""
    for parent in (Path(tempfile.gettempdir()), cache_folder(), Path("/tmp"), sources):
        name = "." if parent == sources else parent.absolute().as_posix()
        if _SAFE_FOR_MAKE.fullmatch(name) and parent.is_dir() and os.access(parent, os.W_OK):
            with tempfile.TemporaryDirectory(prefix="stanslr-", dir=parent) as folder:
                yield Path(folder), f"{name}/{Path(folder).name}"
            return
    cause = "No folder that can be written has a name that make accepts."
    raise BuildError(f"{cause} Set TMPDIR to one without spaces. {_USE_EMBEDDED}", cause)


def _publish(built: Path, library: Path) -> None:
    """Readers see the whole library or none."""
    unfinished = library.with_suffix(f".{os.getpid()}.partial")
    try:
        shutil.copy(built, unfinished)
        with unfinished.open("rb+") as stream:
            os.fsync(stream.fileno())
        unfinished.replace(library)
    finally:
        unfinished.unlink(missing_ok=True)


def _run(command: list[str], folder: Path) -> tuple[int, str]:
    process = None
    try:
        with signals_deferred():
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        output = process.communicate()[0]
    except BaseException:
        if process is not None:
            # Stop the compiler as well as make, which then deletes its half-made files.
            with suppress(ProcessLookupError):
                if sys.platform == "win32":
                    process.terminate()
                else:
                    os.killpg(process.pid, signal.SIGTERM)
            process.communicate()
        raise
    return process.returncode, output.decode("utf-8", "replace")
