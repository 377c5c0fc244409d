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
        inside = sorted(path.iterdir()) if path.is_dir() else None
        paths += [path] if inside is None else [p for p in inside if p.suffix.lower() == ".csv"]
    if not paths:
        raise InputError(f"There are no CSV files in {source}. Give those of a NUTS run.")
    return list(dict.fromkeys(path.resolve() for path in paths))  # a copy is not a second chain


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
