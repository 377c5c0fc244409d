"""The tables that set the project's figures beside what it asks of itself."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, geometric_mean, median
from typing import TypeVar

from benchmarks.case import is_dear
from benchmarks.methods import LARGE, METHODS, PEER_SAMPLERS, SLOW_NUTS
from benchmarks.rows import Row
from benchmarks.scoring import NUTS_GRADE
from benchmarks.tables import Key, Lines, cpu_by_method, number, share

K = TypeVar("K")

# What is required, and the goal, by the name of a model or of a suite.
_EVALUATIONS = {
    "exact_gp": (1000, 200),
    "seir": (3000, 600),
    "population_pk": (6000, 2000),
    "renewal": (10_000, 3000),
    "tall_logistic": (1000, 300),
    "sparse_regression": (50_000, 15_000),
    "posteriordb": (800, 300),
    "brms": (4000, 1000),
    "other-slow": (5000, 2000),
}
_RATIOS = {
    "other-slow": ("60×", "200×"),
    "other-costly": ("60×", "300×"),
    "brms": ("60×", "200×"),
    "posteriordb": ("150×", "500×"),
}
_LARGE_CASES = {"large_insteval": "15 s and 700 MB", "large_insteval_slope": "30 s"}
_GROWTH = {"crossed_effects": 1000, "area_counts": 2000}  # the smaller size of each pair
_NOTICEABLE_NUTS = 1  # seconds


def evaluations(rows: Sequence[Row]) -> Lines:
    """A fit that is not right and good counts as never getting there."""
    yield "evaluations to a right and good fit", "median", "required", "goal", "right and good"

    def line(label: str, name: str, runs: Sequence[Row]) -> Sequence[object]:
        won = [run for run in runs if _is_right(run) and run.verdict == "good"]
        counts = [*(run.evaluations or 0 for run in won), *[math.inf] * (len(runs) - len(won))]
        wanted = map(number, _EVALUATIONS.get(name, (None, None)))
        middle = number(median(counts)) if median(counts) < math.inf else "not reached"
        note = "" if all(run.grade for run in won) else ", some with no reference"
        return label, middle, *wanted, share(len(won), len(runs)) + note

    ours = _of("stanslr", rows)
    for (suite, case), runs in _grouped(ours, _key):
        if is_dear(suite):
            yield line(f"`{case}`", case, runs)
    slow = _where_nuts_is_slow(rows)
    for suite, runs in _grouped((r for r in ours if slow(r)), lambda row: row.suite):
        yield line(_suite_label(suite), suite, runs)


def breadth(rows: Sequence[Row]) -> Lines:
    """Required: 98% NUTS-grade and good where default NUTS is healthy, and none slower than it."""
    yield (
        *("suite", "NUTS-grade and good, where default NUTS is healthy", "the rest"),
        *("a 95% limit off, of the good", "slower than a NUTS of 1 s or more", "with no verdict"),
    )
    nuts = {_key(row): row for row in _of("nuts", rows) if row.verdict == "healthy"}
    ours = [row for row in _of("stanslr", rows) if row.suite != "scale"]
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


def goals(rows: Sequence[Row]) -> Lines:
    """Only right fits count towards a ratio."""
    yield "", "measured", "required", "goal"
    cost, right = cpu_by_method(rows), cpu_by_method(filter(_is_right, rows))
    ours, slow = _of("stanslr", rows), _where_nuts_is_slow(rows)
    for suite, runs in _grouped((r for r in ours if slow(r)), lambda row: row.suite):
        keys = set(map(_key, runs))
        real, same = (_ratio(cost[peer], right["stanslr"], keys) for peer in ("cmdstan", "nuts"))
        if (real, same) != ("-", "-"):
            both = f"{real} in CmdStan; {same} on our backend"
            yield f"less CPU than NUTS: {_suite_label(suite)}", both, *_RATIOS.get(suite, "--")
    large = {_key(row) for row in rows if (row.dimension or 0) >= LARGE}
    for method in ("stanslr", "compiled"):
        if cost["advi"].keys() & cost[method].keys() & large:
            label = (
                f"less CPU than mean-field ADVI, from {LARGE} parameters: {METHODS[method].label}"
            )
            yield label, _ratio(cost["advi"], right[method], large), "3×", "10×"
    timed = [row for row in ours if "slow" in row.suite and row.model_cpu]
    for suite, runs in _grouped(timed, lambda row: row.suite):
        mean = fmean((run.model_cpu or 0) / (run.cpu or 1) for run in runs)
        yield f"the model's share of the time: {suite}", f"{mean:.0%}", "65%", "85%"
    for name, size in _GROWTH.items():
        small, big = (cost["stanslr"].get(("scale", f"{name}_{n}")) for n in (size, 10 * size))
        if small and big:
            yield f"time for 10× the size: `{name}`", f"{number(big / small)}×", "13×", "10×"
    for key, runs in _grouped((r for r in ours if r.case in _LARGE_CASES), _key):
        peak = max(run.megabytes or 0 for run in runs) or None
        outcomes = ", ".join(sorted({run.verdict or run.status for run in runs}))
        measured = f"{number(cost['stanslr'].get(key))} s and {number(peak)} MB, {outcomes}"
        goal = f"GPBoost's {number(cost['gpboost'].get(key))} s"
        yield f"`{key[1]}`", measured, _LARGE_CASES[key[1]], goal
    walls = [
        {(*_key(row), row.seed): row.wall for row in _of(method, rows) if row.wall}
        for method in ("stanslr", "threaded")
    ]
    if gains := [walls[0][key] / walls[1][key] for key in walls[0].keys() & walls[1].keys()]:
        yield "wall-clock gain from two cores", f"{geometric_mean(gains):.2f}×", "1.7×", "1.9×"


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


TABLES = {table.__name__: table for table in (evaluations, breadth, goals, samplers)}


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


def _suite_label(suite: str) -> str:
    return suite if is_dear(suite) else f"{suite}, where NUTS takes {SLOW_NUTS} s"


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
