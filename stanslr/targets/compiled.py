"""The compiled backend: BridgeStan's Makefile behind a cache keyed on content."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from stanslr.errors import FitError
from stanslr.inputs.data import BoundData
from stanslr.inputs.program import Program
from stanslr.targets import cmdstan_bridge, messages
from stanslr.targets.base import off_the_clock
from stanslr.targets.host import LibraryError
from stanslr.targets.hosted import Hosted
from stanslr.targets.instance import Instance
from stanslr.targets.parallel import default_threads
from stanslr.targets.signals import signals_deferred
from stanslr.targets.stan import StanTarget
from stanslr.targets.toolchain import (
    STANC,
    Toolchain,
    cache_folder,
    find_bridgestan,
    find_cmdstan,
    has_build_tools,
    installed_toolchain,
    library_folders,
    make_command,
    what_to_install,
)
from stanslr.targets.worker import Library

__all__ = ["BuildError", "build", "cache_folder", "can_compile", "load_compiled"]

# What decides the library, besides the program and the arguments.
_BRIDGESTAN_FILES = ("Makefile", "src/version.hpp")
_STAN_FILES = ("make/local", "stan/src/stan/version.hpp", "stan/lib/stan_math/make/local")
_TOOLCHAIN_VARIABLES = ("CXX", "CXXFLAGS", "CPPFLAGS", "LDFLAGS", "LDLIBS", "STANCFLAGS", "O")
_MOST_JOBS = 4
_USE_EMBEDDED = 'Or use backend="embedded", which needs no compiler.'
_OTHER_RUNTIME = (
    "It needs a newer libstdc++ than the system's, as when conda's compiler or TBB meets another "
    "Python. Run Python from that conda environment, or set LD_PRELOAD to its lib/libstdc++.so.6."
)
_SAFE_FOR_MAKE = re.compile(r"([A-Za-z]:)?[\w/.+~-]*", re.ASCII)
_FAULT_LINE = re.compile(r"error|not found|no such file|cannot|killed", re.IGNORECASE)


class BuildError(FitError):
    """The toolchain gave no usable library. `cause` says why in a line, without advice."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def installed_sources() -> Path | None:
    """BridgeStan's folder, if it has its own Stan."""
    toolchain = installed_toolchain()
    return toolchain.bridgestan if toolchain and not toolchain.cmdstan else None


def can_compile() -> bool:
    """Without downloading anything."""
    toolchain = installed_toolchain()
    return toolchain is not None and has_build_tools(toolchain.cmdstan)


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
    library = Library(str(path), library_folders())
    try:
        model = Hosted(library, lambda: ({}, "bridge", data.json, seed), threads)
    except LibraryError as error:
        cause = f"The compiled model cannot be loaded ({error})."
        mend = _OTHER_RUNTIME if "libstdc++" in cause else f"Delete {path} to compile it again."
        raise BuildError(f"{cause} {mend}", cause) from None
    messages.show_printed(model.printed, "transformed data")
    return StanTarget(
        Instance(model), program=program, data=data, backend="compiled", threads=threads, seed=seed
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

    toolchain = installed_toolchain()
    if toolchain is None and not find_cmdstan() and (sources := find_bridgestan()):
        # A fresh release lacks only stanc, which its Makefile downloads.
        toolchain = Toolchain(sources) if (sources / "stan/src").is_dir() else None
    toolchain = toolchain or _fetch_toolchain()
    arguments = [*make_args, "STAN_THREADS=true"] if thread_safe else [*make_args]
    if stanc_args:
        arguments.append("STANCFLAGS=" + " ".join(stanc_args))
    folder = cache_folder()
    library = folder / f"{_cache_key(toolchain, program.code, arguments)}.so"
    if library.is_file():
        return library
    # Also where there is no terminal: a notebook would otherwise seem to hang.
    print(
        f"Compiling {program.label}, which can take a minute, or a few the first time. "
        "The result is cached.",
        file=sys.stderr,
        flush=True,
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # One build at a time: they share object files in BridgeStan's folder.
        with FileLock(folder / "build.lock"):
            if not library.is_file():
                _compile(program, toolchain, arguments, library)
    except OSError as error:
        cause = f"{program.label} could not be compiled into {folder}: {error}."
        mend = f"Set STANSLR_CACHE to a folder that can be written. {_USE_EMBEDDED}"
        raise BuildError(f"{cause} {mend}", cause) from None
    return library


def _fetch_toolchain() -> Toolchain:
    """A download, which only an explicit backend="compiled" reaches."""
    cmdstan = find_cmdstan()
    if os.environ.get("BRIDGESTAN") or find_bridgestan() or not has_build_tools(cmdstan):
        raise FitError(f"The compiled backend is not set up. {what_to_install()} {_USE_EMBEDDED}")
    if cmdstan:
        return Toolchain(cmdstan_bridge.fetch_bridgestan(), cmdstan)
    from bridgestan.compile import get_bridgestan_path, verify_bridgestan_path

    try:
        folder = get_bridgestan_path()
        verify_bridgestan_path(folder)
    except (ValueError, OSError) as error:
        raise FitError(
            f"BridgeStan's sources are not available: {str(error).splitlines()[0]} "
            f"Set BRIDGESTAN to their folder. {_USE_EMBEDDED}"
        ) from None
    return Toolchain(Path(folder).absolute())


def _cache_key(toolchain: Toolchain, code: str = "", arguments: Sequence[str] = ()) -> str:
    sources, stanc = toolchain.bridgestan, toolchain.stan / STANC
    files = [sources / name for name in _BRIDGESTAN_FILES]
    files += [toolchain.stan / name for name in _STAN_FILES]
    # A user's C++ header changes the library as the program does.
    files += [sources / a.partition("=")[2] for a in arguments if a.startswith("USER_HEADER=")]
    settings = {
        name: value
        for name, value in sorted(os.environ.items())
        if name in _TOOLCHAIN_VARIABLES or name.startswith(("STAN_", "BRIDGESTAN_"))
    }
    facts = (
        code,
        list(arguments),
        [str(folder.resolve()) for folder in (sources, toolchain.stan)],
        [file.read_bytes() if file.is_file() else None for file in files],
        (stanc.stat().st_size, stanc.stat().st_mtime_ns) if stanc.is_file() else None,
        settings,
        (sys.platform, platform.machine()),
    )
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]


def _compile(program: Program, toolchain: Toolchain, arguments: list[str], library: Path) -> None:
    if not shutil.which(make_command()):
        raise FitError(f"Compiling needs make and a C++ compiler. Install them. {_USE_EMBEDDED}")
    sources = toolchain.bridgestan
    if toolchain.cmdstan:
        sources = library.with_name(f"bridge-{_cache_key(toolchain)}")
        cmdstan_bridge.set_up(toolchain, sources)
        arguments = cmdstan_bridge.arguments_for(program.code, arguments)
    with _scratch_folder(sources) as (scratch, seen_by_make):
        # The name reaches C++ symbols, which must differ between libraries in one process.
        source = Path(scratch, f"m{library.stem}.stan")
        source.write_bytes(program.code.encode("utf-8", "replace"))
        built = source.with_name(f"{source.stem}_model.so")
        command = [make_command(), f"-j{min(default_threads(), _MOST_JOBS)}", *arguments]
        status, output = _run([*command, f"{seen_by_make}/{built.name}"], sources)
        if status and ("Syntax error" in output or "Semantic error" in output):
            raise messages.compiler_error(program, output.split("\nmake")[0])
        if status:
            tail = "\n".join(line[:300] for line in output.strip().splitlines()[-12:])
            first = next(filter(_FAULT_LINE.search, output.splitlines()), f"status {status}")
            raise BuildError(
                f"Compiling {program.label} failed:\n{tail}\n"
                f"Check the C++ compiler, {toolchain}. {_USE_EMBEDDED}",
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


def _stop_with_children(pid: int) -> None:
    """Asked to stop, make deletes its half-made files."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        for process in [make := psutil.Process(pid), *make.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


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
            _stop_with_children(process.pid)
            process.communicate()
        raise
    return process.returncode, output.decode("utf-8", "replace")
