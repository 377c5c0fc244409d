"""The tables of docs/benchmarks.md, as lists of cells under a header."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import geometric_mean, median
from typing import TypeAlias

from benchmarks.case import is_dear
from benchmarks.methods import METHODS, SLOW_NUTS
from benchmarks.rows import Row
from benchmarks.scoring import FAILED, MISLEADING, NUTS_GRADE, SHORT

Lines: TypeAlias = Iterator[Sequence[object]]
Key: TypeAlias = tuple[str, str]

# NUTS runs on the embedded backend, and no user would refine to match a rougher peer.
_COMPARED = {
    "nuts": ("stanslr", "refined"),
    "advi": ("stanslr", "compiled"),
    "pathfinder": ("stanslr", "compiled"),
    "nutpie": ("stanslr", "refined", "compiled", "compiled-refined"),
    "glmmtmb": ("stanslr",),
    "gpboost": ("stanslr",),
}


def accuracy(rows: Sequence[Row]) -> Lines:
    yield "suite", "method", "posteriors", "NUTS-grade", "short", "misleading", "failed"
    # NUTS is left out: where it is priced it has no draws, and those are its hardest cases.
    tried = [row for row in rows if row.grade and row.method not in ("nuts", "cmdstan")]
    for (suite, method), runs in _by_suite_and_method(tried):
        grades = [run.grade for run in runs]
        counts = [grades.count(grade) for grade in (SHORT, MISLEADING, FAILED)]
        right = share(grades.count(NUTS_GRADE), len(runs))
        yield suite, METHODS[method].label, len({run.case for run in runs}), right, *counts


def verdicts(rows: Sequence[Row]) -> Lines:
    yield "suite", "method", "of NUTS-grade", "of short", "of misleading", "with no reference"
    judged = [r for r in rows if r.verdict and METHODS[r.method].ours and r.suite != "scale"]
    for (suite, method), runs in _by_suite_and_method(judged):
        groups = [
            [run.verdict == "good" for run in runs if run.grade == grade]
            for grade in (NUTS_GRADE, SHORT, MISLEADING, "")
        ]
        yield suite, METHODS[method].label, *(share(sum(good), len(good)) for good in groups)


def speed(rows: Sequence[Row]) -> Lines:
    yield "suite", "peer", "method", "posteriors", "ratio", "least", "median evaluations"
    cost = cpu_by_method(rows)
    limits: dict[str, tuple[str, Callable[[Key], bool]]] = {
        "nuts": (f", where it takes {SLOW_NUTS} s", lambda key: cost["nuts"][key] >= SLOW_NUTS),
    }
    for peer, methods in _COMPARED.items():
        words, counts = limits.get(peer, ("", lambda key: True))
        ours = [
            row
            for row in rows
            if row.method in methods and row.cpu and (row.suite, row.case) in cost[peer]
            if counts((row.suite, row.case))
        ]
        for (suite, method), runs in _by_suite_and_method(ours):
            keys = {(suite, run.case) for run in runs}
            ratios = [cost[peer][key] / cost[method][key] for key in keys]
            yield (
                *(suite, METHODS[peer].label + words, METHODS[method].label, len(keys)),
                *(f"{number(ratio)}×" for ratio in (geometric_mean(ratios), min(ratios))),
                number(median(run.evaluations or 0 for run in runs)),
            )


def slow(rows: Sequence[Row]) -> Lines:
    """Every method on each case of the suites whose name has "slow" or "costly" in it."""
    rows = [row for row in rows if is_dear(row.suite)]
    methods = [name for name in METHODS if any(row.method == name for row in rows)]
    yield "model", "parameters", *(METHODS[name].label for name in methods)
    for case in dict.fromkeys(row.case for row in sorted(rows, key=lambda row: row.key)):
        runs = [row for row in rows if row.case == case]
        cells = (_time_and_grade([run for run in runs if run.method == name]) for name in methods)
        yield f"`{case}`", number(max(run.dimension or 0 for run in runs) or None), *cells


def scale(rows: Sequence[Row]) -> Lines:
    yield "model", "size", "method", "CPU s", "peak MB", "evaluations", "furthest truth", "verdict"
    runs = [(*row.case.rsplit("_", 1), row) for row in rows if row.suite == "scale"]
    for name, size, run in sorted(runs, key=lambda run: (run[0], int(run[1]), _rank(run[2]))):
        figures = map(number, (run.cpu, run.megabytes, run.evaluations, run.furthest_truth))
        outcome = run.status if _failed(run) else run.verdict or "-"
        yield f"`{name}`", number(int(size)), METHODS[run.method].label, *figures, outcome


def misses(rows: Sequence[Row]) -> Lines:
    yield "posterior", "method", "seeds", "shift", "spread", "worst parameter", "verdicts"
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: row.key):
        if METHODS[row.method].ours and row.suite != "scale":
            groups[row.suite, row.case, row.method].append(row)
    for (_, case, method), runs in groups.items():
        if bad := [run for run in runs if run.grade in (SHORT, MISLEADING) or _failed(run)]:
            worst = max(bad, key=lambda run: (run.shift or 0) + (run.spread or 0))
            yield (
                *(f"`{case}`", METHODS[method].label, f"{len(bad)} of {len(runs)}"),
                *(number(worst.shift), number(worst.spread), worst.worst or "-"),
                ", ".join(sorted({run.verdict or run.status for run in bad})),
            )


TABLES = {table.__name__: table for table in (accuracy, verdicts, speed, slow, scale, misses)}


def cpu_by_method(rows: Iterable[Row]) -> dict[str, dict[Key, float]]:
    """For each method and case, the geometric mean over the seeds that finished."""
    times: dict[str, dict[Key, list[float]]] = {name: defaultdict(list) for name in METHODS}
    for row in rows:
        if row.cpu:
            times[row.method][row.suite, row.case].append(row.cpu)
    return {
        name: {key: geometric_mean(seconds) for key, seconds in cases.items()}
        for name, cases in times.items()
    }


def number(value: float | None) -> str:
    """Two significant digits, or a whole number from 10."""
    return "-" if value is None else f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def _time_and_grade(runs: Sequence[Row]) -> str:
    times = [run.cpu for run in runs if run.cpu]
    if not times:
        return runs[0].status if runs else "-"
    cell = f"{number(geometric_mean(times))} s"
    if any(run.grade for run in runs):
        return f"{cell}, {sum(run.grade == NUTS_GRADE for run in runs)} of {len(runs)}"
    return cell if runs[0].status == "ok" else f"{cell}, {runs[0].status}"


def _by_suite_and_method(rows: Iterable[Row]) -> Iterable[tuple[Key, list[Row]]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.suite, _rank(row))):
        groups[row.suite, row.method].append(row)
    return groups.items()


def _rank(row: Row) -> int:
    return list(METHODS).index(row.method)


def _failed(row: Row) -> bool:
    return row.status in ("timeout", "crash")


def share(count: int, total: int) -> str:
    return f"{count} of {total} ({count / total:.1%})".replace(".0%", "%") if total else "-"
