"""BridgeStan's own small sources, set up in the cache to build against an installed CmdStan.

Nothing is written in the folder of either. Two of CmdStan's libraries are built again, once:
its SUNDIALS cannot go into a shared library, and a TBB from conda needs conda's libstdc++,
which cannot be loaded where NumPy has loaded the system's.
"""

import io
import re
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stanslr.errors import FitError
from stanslr.targets.toolchain import STANC, Toolchain, fetched_bridgestan, find_compiler

# The archive of a tag, unlike that of a release, leaves out Stan.
_ARCHIVE = "https://github.com/roualdes/bridgestan/archive/refs/tags/v{}.tar.gz"
_WANTED = re.compile(r"[^/]+/(Makefile|LICENSE-CODE|src/\w+\.\w+)")
_SECONDS_TO_ANSWER = 30
_SOLVERS = re.compile(r"ode_(bdf|adams|adjoint)|\bdae|_newton")
_OTHER_TBB = re.compile(r"^\s*(export\s+)?TBB_(LIB|INC|INTERFACE_NEW)\b.*\n?", re.MULTILINE)


def fetch_bridgestan() -> Path:
    import urllib.request
    from http.client import HTTPException

    folder = fetched_bridgestan()
    address = _ARCHIVE.format(folder.name.removeprefix("bridgestan-"))
    try:
        with urllib.request.urlopen(address, timeout=_SECONDS_TO_ANSWER) as answer:
            content = io.BytesIO(answer.read())
        with _appearing_whole(folder) as new, tarfile.open(fileobj=content) as archive:
            (new / "src").mkdir()
            for member in archive:
                wanted = _WANTED.fullmatch(member.name) if member.isfile() else None
                if wanted and (file := archive.extractfile(member)):
                    (new / wanted[1]).write_bytes(file.read())
            if not (new / "Makefile").is_file():
                raise tarfile.ReadError("it holds no Makefile")
    except (OSError, EOFError, HTTPException, tarfile.TarError) as error:
        raise FitError(
            f"BridgeStan's sources could not be downloaded ({error}). Unpack {address} "
            'anywhere, and set BRIDGESTAN to that folder. Or use backend="embedded".'
        ) from None
    return folder


def set_up(toolchain: Toolchain, folder: Path) -> None:
    """Make `folder` one in which BridgeStan's Makefile runs."""
    if folder.is_dir():
        return
    with _appearing_whole(folder) as new:
        shutil.copyfile(toolchain.bridgestan / "Makefile", new / "Makefile")
        _copy_sources(toolchain.bridgestan / "src", new / "src")
        for part in ("src", "include"):
            for sundials in toolchain.stan.glob(f"stan/lib/stan_math/lib/sundials_*/{part}"):
                _copy_sources(sundials, new / "sundials" / part)
        (new / "make").mkdir()
        (new / "make/local").write_text(_settings(toolchain.stan), encoding="utf-8")


def arguments_for(code: str, arguments: list[str]) -> list[str]:
    """SUNDIALS takes a minute to build, and only the stiff and Newton solvers use it."""
    is_needed = _SOLVERS.search(code) or any("USER_HEADER" in a for a in arguments)
    return arguments if is_needed else [*arguments, "SUNDIALS_TARGETS="]


def _settings(cmdstan: Path) -> str:
    """The user's own settings for CmdStan come last, and so win."""
    local = cmdstan / "make/local"
    theirs = local.read_text(encoding="utf-8", errors="replace") if local.is_file() else ""
    compiler = find_compiler(cmdstan) or ""
    ours = [
        f"STAN = {cmdstan.as_posix()}/stan/",
        f"STANC = {(cmdstan / STANC).as_posix()}",
        f"CXX = {compiler}",
        "SUNDIALS = sundials",
    ]
    if _OTHER_TBB.search(theirs) or not any(cmdstan.glob("stan/lib/stan_math/lib/tbb/*tbb*")):
        ours += ["TBB_BIN = tbb", "TBB_RELATIVE_PATH = $(TBB)", "LDLIBS_TBB ="]
    if "-conda-" in compiler:
        ours += [
            f"TBB_CC = {compiler.replace('-c++', '-cc').replace('-g++', '-gcc')}",
            "LDFLAGS_OPTIM_TBB = -static-libstdc++ -Wl,--exclude-libs,libstdc++.a",
        ]
    return "\n".join([*ours, _OTHER_TBB.sub("", theirs)])


def _copy_sources(source: Path, copy: Path) -> None:
    """Without objects, and without permissions, since the original may be read-only."""
    for file in source.rglob("*"):
        if file.is_file() and file.suffix not in (".o", ".d", ".a"):
            (place := copy / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, place)


@contextmanager
def _appearing_whole(folder: Path) -> Iterator[Path]:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        (new := Path(scratch, folder.name)).mkdir()
        yield new
        try:
            new.rename(folder)
        except OSError:
            if not folder.is_dir():  # or else another process was first
                raise
