"""Scoreboard records, and the statistics that the tables share."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from benchmarks.isolation import read_records
from benchmarks.methods import METHODS

Runs = list[dict]


class Board:
    """The latest run of each method, posterior and seed."""

    def __init__(self, paths: Iterable[Path], without: Sequence[str] = ()) -> None:
        latest = {
            (r["method"], r["posterior"], r["seed"]): r
            for path in paths
            for r in read_records(path)
            if r["status"] != "unbuilt" and r["method"] not in without
        }
        self.runs = list(latest.values())
        self.methods = [m for m in METHODS if any(r["method"] == m for r in self.runs)]
        self.ours = [m for m in self.methods if METHODS[m].module == "ours"]

    def of(self, method: str, where: Callable[[str], bool] = lambda _: True) -> Runs:
        """A method's runs on posteriors with a trusted reference."""
        return [
            r for r in self.runs if r["method"] == method and r["trusted"] and where(r["posterior"])
        ]

    def shared_by(self, methods: Sequence[str]) -> set[str]:
        covered = [{r["posterior"] for r in self.of(method)} for method in methods]
        return set.intersection(*covered) if covered else set()

    def cost(self, method: str, clock: str = "cpu") -> dict[str, float]:
        """Each posterior's median over the seeds that finished."""
        times: dict[str, list[float]] = {}
        for run in finished(self.of(method)):
            times.setdefault(run["posterior"], []).append(run[clock])
        return {name: statistics.median(values) for name, values in times.items()}

    def baseline(self, method: str) -> str:
        """Default NUTS on the same kind of backend."""
        return "nuts-cmdstan" if METHODS[method].compiles else "nuts"


def finished(runs: Runs) -> Runs:
    return [run for run in runs if run["status"] == "ok"]


def is_nuts_grade(run: dict) -> bool:
    return bool(run.get("nuts_grade"))


def speed_ups(runs: Runs, other: dict[str, float], clock: str = "cpu") -> list[float]:
    """The other method's time over each run's. A run that is not NUTS-grade earns none."""
    ratios = []
    for run in runs:
        if run["posterior"] in other:
            ratio = other[run["posterior"]] / run[clock] if run["status"] == "ok" else 1.0
            ratios.append(ratio if is_nuts_grade(run) else min(ratio, 1.0))
    return ratios


def geometric_mean(values: Iterable[float]) -> float | None:
    logs = [math.log(value) for value in values]
    return math.exp(statistics.fmean(logs)) if logs else None


def median(runs: Runs, key: str) -> float | None:
    values = [run[key] for run in runs if run.get(key) is not None]
    return statistics.median(values) if values else None


def count_posteriors(runs: Runs) -> int:
    return len({run["posterior"] for run in runs})


def number(value: float | None, unit: str = "") -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}{unit}" if abs(value) >= 9.95 else f"{value:.2g}{unit}"


def share(runs: Runs, holds: Callable[[dict], bool]) -> str:
    count = sum(map(holds, runs))
    return f"{count / len(runs):.0%} ({count}/{len(runs)})" if runs else "-"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
