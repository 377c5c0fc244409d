"""What compiles a program: BridgeStan's sources, with their own Stan or with a CmdStan's."""

import os
import re
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

STANC = "bin/stanc.exe" if sys.platform == "win32" else "bin/stanc"
_STAN = (STANC, "stan/lib/stan_math/stan/math.hpp")


@dataclass(frozen=True)
class Toolchain:
    bridgestan: Path
    cmdstan: Path | None = None  # None if BridgeStan has its own Stan

    @property
    def stan(self) -> Path:
        """The folder that holds `bin/stanc`, `stan/` and `make/local`."""
        return self.cmdstan or self.bridgestan

    def __str__(self) -> str:
        cmdstan = f" and CmdStan in {self.cmdstan}" if self.cmdstan else ""
        return f"BridgeStan in {self.bridgestan}{cmdstan}"


def cache_folder() -> Path:
    if chosen := os.environ.get("STANSLR_CACHE"):
        return Path(chosen).expanduser().absolute()
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(root or Path.home() / ".cache").absolute() / "stanslr"


def installed_toolchain() -> Toolchain | None:
    """One that needs no download."""
    if (bridgestan := find_bridgestan()) is None:
        return None
    if _holds(bridgestan, *_STAN):
        return Toolchain(bridgestan)
    cmdstan = find_cmdstan()
    return Toolchain(bridgestan, cmdstan) if cmdstan else None


def library_folders() -> tuple[str, ...]:
    """Where a compiled model's TBB may be. Other systems than Windows record it in the model."""
    places = [find_bridgestan(), find_cmdstan()]
    return tuple(str(place / "stan/lib/stan_math/lib/tbb") for place in places if place)


def find_bridgestan() -> Path | None:
    if chosen := os.environ.get("BRIDGESTAN"):
        places = [Path(chosen).absolute()]
    else:
        fetched = fetched_bridgestan()
        places = [Path(os.path.expanduser("~/.bridgestan"), fetched.name), fetched]
    return next((place for place in places if _holds(place, "Makefile")), None)


def fetched_bridgestan() -> Path:
    """Where BridgeStan's sources are kept once they have been downloaded without Stan."""
    from importlib.metadata import version

    return cache_folder() / f"bridgestan-{version('bridgestan')}"


def find_cmdstan() -> Path | None:
    """Where cmdstanpy, CmdStanR and conda put it. Prophet's copy, without headers, is none."""
    homes = Path(os.path.expanduser("~/.cmdstan")).glob("cmdstan-*")
    places = [
        os.environ.get("CMDSTAN"),
        *sorted(homes, key=lambda home: list(map(int, re.findall(r"\d+", home.name))))[::-1],
        Path(sys.prefix, "bin/cmdstan"),
    ]
    return next((Path(p).absolute() for p in places if p and _holds(Path(p), *_STAN)), None)


def conda_compiler(cmdstan: Path) -> Path | None:
    """Of the environment that holds this CmdStan, whose libraries were built with it."""
    prefix = cmdstan.parent.parent
    found = sorted(prefix.glob("bin/*-conda-*-c++")) if (prefix / "conda-meta").is_dir() else []
    return found[0] if found else None


def find_compiler(cmdstan: Path | None) -> str | None:
    """None also where `CXX` names one that is not there."""
    if chosen := os.environ.get("CXX", "").strip():
        return chosen if shutil.which(chosen.split()[0]) else None
    conda = conda_compiler(cmdstan) if cmdstan else None
    return next(filter(shutil.which, ("g++", "clang++")), str(conda) if conda else None)


def make_command() -> str:
    return os.environ.get("MAKE", "make")


def has_build_tools(cmdstan: Path | None) -> bool:
    return bool(shutil.which(make_command()) and find_compiler(cmdstan))


def what_to_install() -> str:
    """The steps that the compiled backend still needs on this machine."""
    cmdstan, steps = find_cmdstan(), []
    if not has_build_tools(cmdstan):
        steps.append(
            "install make and a C++ compiler (`apt install build-essential`, or on macOS "
            "`xcode-select --install`)"
        )
    bridgestan = find_bridgestan()
    if not bridgestan and os.environ.get("BRIDGESTAN"):
        steps.append("unset BRIDGESTAN, or set it to a folder with BridgeStan's Makefile")
    elif bridgestan and not installed_toolchain():
        steps.append(
            f"install CmdStan (`conda install -c conda-forge cmdstan`) or set CMDSTAN to its "
            f"folder, since the BridgeStan in {bridgestan} has no Stan of its own"
        )
    elif not bridgestan:
        needed = f"for the CmdStan in {cmdstan}" if cmdstan else "and Stan"
        steps.append(f'pass backend="compiled" once, which downloads BridgeStan {needed}')
    return f"To compile it, {', then '.join(steps)}."


def _holds(folder: Path, *names: str) -> bool:
    return all((folder / name).is_file() for name in names)
