"""The file of results: one CSV row for each case, method and seed."""

import csv
import os
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path


@dataclass(frozen=True)
class Row:
    suite: str
    case: str
    method: str
    seed: int
    dimension: int | None = None
    grade: str = ""  # empty without a usable reference, and for a point estimate
    shift: float | None = None
    spread: float | None = None
    worst: str = ""
    tail: float | None = None  # a multiple of its limit; empty unless the reference has tails
    verdict: str = ""  # for NUTS, whether its recorded run was "healthy"
    cpu: float | None = None
    model_cpu: float | None = None  # the part of it that the program's own code took
    wall: float | None = None
    evaluations: int | None = None
    megabytes: float | None = None
    furthest_truth: float | None = None  # in posterior standard deviations
    status: str = "ok"  # or "priced", "estimated", "timeout" or "crash"

    @property
    def key(self) -> tuple[str, str, str, int]:
        return self.suite, self.case, self.method, self.seed


_NAMES = [field.name for field in fields(Row)]
_TYPES = [getattr(field.type, "__args__", [field.type])[0] for field in fields(Row)]
_STATUSES = ("ok", "priced", "estimated", "timeout", "crash")


def read_rows(path: Path) -> list[Row]:
    """The latest row of each run. A line that a kill cut short is left out, and so run again."""
    rows = {}
    for cells in csv.reader(path.read_text().splitlines() if path.exists() else ()):
        if len(cells) == len(_NAMES) and cells[-1] in _STATUSES:
            given = zip(_NAMES, _TYPES, cells, strict=True)
            row = Row(**{name: kind(cell) for name, kind, cell in given if cell})
            rows[row.key] = row
    return list(rows.values())


def append_rows(path: Path, rows: Iterable[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        if not file.tell():
            writer.writerow(_NAMES)
        elif os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
            file.write("\n")
        for row in rows:
            writer.writerow(f"{v:.3g}" if isinstance(v, float) else v for v in astuple(row))


def tidy_rows(path: Path) -> None:
    """Sort the file, and drop the rows that later ones replaced."""
    partial = path.with_suffix(".partial")
    partial.unlink(missing_ok=True)
    append_rows(partial, sorted(read_rows(path), key=lambda row: row.key))
    partial.replace(path)
