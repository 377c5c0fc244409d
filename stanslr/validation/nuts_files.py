"""Read a NUTS run from CmdStan's CSV files, with or without cmdstanpy."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.language.reserved import user_names
from stanslr.results.variables import csv_header
from stanslr.validation.chains import Chains

_STATISTICS = ("divergent__", "n_leapfrog__")
_SETTING = re.compile(r"#\s*(thin|num_warmup|save_warmup)\s*=\s*(\w+)")
_TOTAL_TIME = re.compile(r"([\d.]+(?:e[-+]?\d+)?) seconds \(Total\)")
_LEAST_DRAWS = 20


@dataclass(frozen=True)
class _Chain:
    draws: Floats
    divergent: Floats
    n_gradients: int | None  # known only if the warm-up was saved
    seconds: float | None


def read_chains(source: Any, names: Sequence[str], sampler: str = "given") -> Chains:
    """The named columns of a `CmdStanMCMC`, a CSV file, a folder of them, or several."""
    chains = [_read_chain(path, names) for path in _paths(source)]
    length = min(len(chain.draws) for chain in chains)
    counts, times = [c.n_gradients for c in chains], [c.seconds for c in chains]
    return Chains(
        sampler,
        tuple(names),
        np.stack([chain.draws[:length] for chain in chains]),
        float(np.concatenate([chain.divergent for chain in chains]).mean()),
        None if None in counts else sum(filter(None, counts)),
        None if None in times else sum(filter(None, times)),
    )


def _paths(source: Any) -> list[Path]:
    files = getattr(getattr(source, "runset", source), "csv_files", source)  # cmdstanpy 1 and 2
    is_list = isinstance(files, Iterable) and not isinstance(files, str)
    given = list(files) if is_list else [files]
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(
            f"nuts must be a CmdStanMCMC, or its CSV files or their folder, "
            f"not a {type(source).__name__}."
        )
    paths: list[Path] = []
    for path in map(Path, given):
        paths += _chains_in(path) if path.is_dir() else [path]
    if not paths:
        raise InputError(f"There are no CSV files in {source}. Give those of a NUTS run.")
    if not (paths := [path for path in paths if not _is_diagnostic(_header(path))]):
        raise InputError(
            f"{source} has only CmdStan's diagnostic files, whose values are unconstrained. "
            "Give the CSV files of the draws."
        )
    return list(dict.fromkeys(path.resolve() for path in paths))  # a copy is not a second chain


def _chains_in(folder: Path) -> list[Path]:
    """Without the profiles and other tables that lie beside them. A cut-off chain stays in."""
    tables = [path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".csv"]
    chains = [p for p in tables if not (header := _header(p)) or "divergent__" in header]
    return chains or tables


def _header(path: Path) -> list[str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            line = next((x for x in file if x.strip() and not x.startswith("#")), "")
    except OSError:
        return []  # reading its draws says why
    return [name.strip(' "') for name in line.strip().split(",") if name]


def _is_diagnostic(header: Sequence[str]) -> bool:
    """Such a file has NUTS's statistics too, then each coordinate, its momentum and gradient."""
    names = [name for name in header if not name.endswith("__")]
    free = names[: len(names) // 3]
    return bool(free) and names == [prefix + name for prefix in ("", "p_", "g_") for name in free]


def _read_chain(path: Path, names: Sequence[str]) -> _Chain:
    comments: list[str] = []

    def rows(lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            if line.startswith("#"):
                comments.append(line)
            elif line.strip():
                yield line

    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            lines = rows(file)
            columns = _find_columns(path, next(lines, ""), names)
            table = _read_table(path, lines, columns)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    text = "".join(comments)
    settings = dict(_SETTING.findall(text))
    thin, warmup = (_whole_number(settings.get(key, "")) for key in ("thin", "num_warmup"))
    thin = max(thin, 1)
    has_warmup = settings.get("save_warmup") in ("1", "true")
    kept = table[-(-warmup // thin) if has_warmup else 0 :]
    if len(kept) < _LEAST_DRAWS:
        raise InputError(f"{path} holds only {len(kept)} draws after warm-up. Run NUTS for longer.")
    if not np.isfinite(kept).all():
        raise InputError(f"{path} holds draws that are not finite. Run NUTS again.")
    total = _TOTAL_TIME.search(text)
    gradients = int(thin * (table[:, 1] + 1).sum()) if has_warmup else None
    return _Chain(kept[:, 2:], kept[:, 0], gradients, float(total[1]) if total else None)


def _whole_number(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 12 else 0


def _find_columns(path: Path, header: str, names: Sequence[str]) -> list[int]:
    place = {name.strip(' "'): i for i, name in enumerate(user_names(header).strip().split(","))}
    if not all(name in place for name in _STATISTICS):
        raise InputError(
            f"{path} is not the output of NUTS: it has no divergent__ column. "
            "Give the CSV files of CmdStan's `sample` method."
        )
    wanted = csv_header(names).split(",")
    if missing := [name for name, csv in zip(names, wanted, strict=True) if csv not in place]:
        raise InputError(
            f"{path} has no column for {', '.join(missing[:5])}. "
            "Give a NUTS run of the same program and data."
        )
    return [place[name] for name in (*_STATISTICS, *wanted)]


def _read_table(path: Path, lines: Iterator[str], columns: list[int]) -> Floats:
    first = next(lines, None)
    if first is None:
        return np.empty((0, len(columns)))
    try:
        return np.loadtxt(itertools.chain([first], lines), delimiter=",", usecols=columns, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Run NUTS again.") from None
