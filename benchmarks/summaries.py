"""The tables that sum up each suite."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, geometric_mean, median
from typing import TypeVar

from benchmarks.case import is_dear
from benchmarks.methods import METHODS, PEER_SAMPLERS, SLOW_NUTS
from benchmarks.rows import Row
from benchmarks.scoring import FAILED, MISLEADING, NUTS_GRADE, SHORT
from benchmarks.tables import Key, Lines, cpu_by_method, number, share

K = TypeVar("K")

APPROXIMATIONS = "stanslr", "advi", "pathfinder"
_NOTICEABLE_NUTS = 1  # seconds


def breadth(rows: Sequence[Row]) -> Lines:
    yield (
        *("suite", "NUTS-grade and good, where default NUTS is healthy", "the rest"),
        *("a 95% limit off, of the good", "slower than a NUTS of 1 s or more", "with no verdict"),
    )
    nuts = {_key(row): row for row in _of("nuts", rows) if row.verdict == "healthy"}
    ours = [row for row in _of("stanslr", rows) if row.suite in {suite for suite, _ in nuts}]
    suites = _grouped(ours, lambda row: row.suite)
    for suite, runs in [*suites, *[("all", ours)] * (len(suites) > 1)]:
        judged = [run for run in runs if _key(run) in nuts and run.grade]
        missed = [run for run in judged if (run.grade, run.verdict) != (NUTS_GRADE, "good")]
        tailed = [run for run in runs if run.verdict == "good" and run.tail is not None]
        slower = [
            run
            for run in judged
            if _NOTICEABLE_NUTS <= (nuts[_key(run)].cpu or 0) < (run.cpu or math.inf)
        ]
        lists = missed, slower, [run for run in runs if not run.verdict]
        rest, *others = (len(some) if suite == "all" else _names(some) for some in lists)
        off = share(sum((run.tail or 0) > 1 for run in tailed), len(tailed))
        yield suite, share(len(judged) - len(missed), len(judged)), rest, off, *others


def gains(rows: Sequence[Row]) -> Lines:
    """Where NUTS is slow. Only right fits count towards a ratio."""
    yield (
        *("suite", "times less CPU than CmdStan", "the least"),
        *("than NUTS on our backend", "median evaluations", "the model's share of the time"),
    )
    cost, right = cpu_by_method(rows), cpu_by_method(filter(_is_right, rows))["stanslr"]
    slow = filter(_where_nuts_is_slow(rows), _of("stanslr", rows))
    for suite, runs in _grouped(slow, lambda row: row.suite):
        keys = set(map(_key, runs))
        real, same = (_ratio(cost[peer], right, keys) for peer in ("cmdstan", "nuts"))
        ratios = [
            cost["cmdstan"][k] / right[k] for k in keys & right.keys() & cost["cmdstan"].keys()
        ]
        shares = [run.model_cpu / run.cpu for run in runs if run.model_cpu and run.cpu]
        yield (
            *(suite, real, f"{number(min(ratios))}×" if ratios else "-", same),
            number(median(run.evaluations or math.inf for run in runs)),
            f"{fmean(shares):.0%}" if shares else "-",
        )


def approximations(rows: Sequence[Row]) -> Lines:
    """On the posteriors where NUTS is slow, and each has been run against a reference."""
    yield "method", "NUTS-grade", "short", "misleading", "no answer"
    runs = compared_approximations(rows)
    for method in APPROXIMATIONS if runs else ():
        grades = [run.grade for run in _of(method, runs)]
        counts = (grades.count(grade) for grade in (SHORT, MISLEADING, FAILED))
        yield METHODS[method].label, share(grades.count(NUTS_GRADE), len(grades)), *counts


def compared_approximations(rows: Sequence[Row]) -> list[Row]:
    graded = [row for row in filter(_where_nuts_is_slow(rows), rows) if row.grade]
    common = set.intersection(*(set(map(_key, _of(name, graded))) for name in APPROXIMATIONS))
    return [row for row in graded if row.method in APPROXIMATIONS and _key(row) in common]


def samplers(rows: Sequence[Row]) -> Lines:
    """A ratio is over the posteriors on which both were right."""
    yield "suite", "sampler", "right", "its CPU over stanslr's", "where it wins"
    right, slow = cpu_by_method(filter(_is_right, rows)), _where_nuts_is_slow(rows)
    fitted = set(map(_key, _of("stanslr", rows)))
    for peer in PEER_SAMPLERS:
        theirs, ours = right[peer], right["stanslr"]
        compared = (row for row in _of(peer, rows) if slow(row) and _key(row) in fitted)
        for suite, runs in _grouped(compared, lambda row: row.suite):
            won = [r for r in runs if theirs.get(_key(r), math.inf) < ours.get(_key(r), math.inf)]
            graded = [run for run in runs if run.grade]
            yield (
                *(suite, METHODS[peer].label, share(sum(map(_is_right, graded)), len(graded))),
                *(_ratio(theirs, ours, set(map(_key, runs))), _names(won)),
            )


TABLES = {table.__name__: table for table in (breadth, gains, approximations, samplers)}


def _is_right(row: Row) -> bool:
    """Where there is no grade, our verdict must serve, and a peer is given the benefit of doubt."""
    if row.grade:
        return row.grade == NUTS_GRADE
    return row.verdict == "good" if METHODS[row.method].ours else row.cpu is not None


def _ratio(theirs: dict[Key, float], ours: dict[Key, float], keys: set[Key]) -> str:
    ratios = [theirs[key] / ours[key] for key in keys & theirs.keys() & ours.keys()]
    return f"{number(geometric_mean(ratios))}× ({len(ratios)} of {len(keys)})" if ratios else "-"


def _where_nuts_is_slow(rows: Sequence[Row]) -> Callable[[Row], bool]:
    slow = {key for key, cpu in cpu_by_method(rows)["nuts"].items() if cpu >= SLOW_NUTS}
    return lambda row: is_dear(row.suite) or _key(row) in slow


def _of(method: str, rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.method == method]


def _key(row: Row) -> Key:
    return row.suite, row.case


def _grouped(rows: Iterable[Row], key: Callable[[Row], K]) -> list[tuple[K, list[Row]]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: row.key):
        groups[key(row)].append(row)
    return list(groups.items())


def _names(rows: Iterable[Row]) -> str:
    return ", ".join(dict.fromkeys(f"`{row.case}`" for row in rows)) or "none"
