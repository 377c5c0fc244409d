"""Markdown tables, and the accuracy-against-cost figure, from the scoreboard's output."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.families import is_set_aside
from benchmarks.methods import METHODS
from benchmarks.posteriors import LARGE, VOLATILITY
from benchmarks.report_data import (
    Board,
    Runs,
    count_posteriors,
    finished,
    geometric_mean,
    is_nuts_grade,
    median,
    number,
    share,
    speed_ups,
    table,
)

_SLOW_NUTS = 5.0  # CPU seconds; a posterior below this counts as small
_COSTLY_GRADIENT = 100e-6
_NAMED = f"{VOLATILITY}|-lsat_model|-GLMM1_model"


def accuracy(board: Board) -> str:
    rows = []
    for method in board.methods:
        runs = board.of(method)
        rows.append(
            (
                METHODS[method].label,
                count_posteriors(runs),
                share(runs, is_nuts_grade),
                share(board.of(method, is_set_aside), is_nuts_grade),
                share(runs, lambda r: bool(r.get("misleading"))),
                len(runs) - len(finished(runs)),
                number(median(runs, "evaluations")),
                number(median(runs, "cpu")),
                number(median(runs, "megabytes")),
            )
        )
    header = "method,posteriors,NUTS-grade,in set-aside families,misleading,crashed or timed out"
    return table(f"{header},median evaluations,median CPU s,median peak MB".split(","), rows)


def like_for_like(board: Board) -> str:
    shared, nuts = board.shared_by(board.methods), board.cost("nuts")
    rows = []
    for method in board.methods:
        runs = board.of(method, shared.__contains__)
        done = finished(runs)
        relative = [r["cpu"] / nuts[r["posterior"]] for r in done if r["posterior"] in nuts]
        rows.append(
            (
                METHODS[method].label,
                "compiled" if METHODS[method].compiles else "embedded",
                share(runs, is_nuts_grade),
                share(runs, lambda r: bool(r.get("misleading"))),
                len(runs) - len(done),
                number(geometric_mean(r["cpu"] for r in done)),
                number(geometric_mean(r["wall"] for r in done)),
                number(geometric_mean(relative)),
                number(median(done, "evaluations")),
            )
        )
    header = (
        "method,backend,NUTS-grade,misleading,crashed or timed out,CPU s,wall s,"
        "CPU over embedded NUTS's,median evaluations"
    )
    return (
        f"The {len(shared)} posteriors that every method ran; times are geometric means over the "
        f"runs that finished.\n\n{table(header.split(','), rows)}\n\n"
        f"Posteriors: {', '.join(f'`{name}`' for name in sorted(shared))}."
    )


def verdicts(board: Board) -> str:
    rows = []
    for method in board.ours:
        for part, where in (("all", lambda _: True), ("set aside", is_set_aside)):
            runs = finished(board.of(method, where))
            groups = (
                [r for r in runs if r["nuts_grade"]],
                [r for r in runs if not r["nuts_grade"] and not r["misleading"]],
                [r for r in runs if r["misleading"]],
            )
            called_good = [share(group, lambda r: r["verdict"] == "good") for group in groups]
            rows.append((METHODS[method].label, part, *called_good))
    header = ("method", "families", "NUTS-grade", "in between", "misleading")
    return f"The share of fits called good, by their true grade.\n\n{table(header, rows)}"


def speed(board: Board) -> str:
    columns = [dict(_speed_figures(board, method)) for method in board.ours]
    header = ["measure", *(METHODS[method].label for method in board.ours)]
    rows = [(measure, *(c[measure] for c in columns)) for measure in next(iter(columns), ())]
    return (
        "Ratios are geometric means, with the number of posteriors in brackets. A fit that is not "
        "NUTS-grade counts as no faster. Default NUTS is CmdStan's for the compiled backend and "
        "the embedded one otherwise. nutpie and ADVI run compiled and the shortest NUTS embedded, "
        f"so each compares like with like only on its own backend.\n\n{table(header, rows)}"
    )


def _speed_figures(board: Board, method: str) -> Iterator[tuple[str, str]]:
    runs, baseline = board.of(method), board.baseline(method)
    nuts = board.cost(baseline)

    def against(other: str, among: Runs, clock: str = "cpu") -> str:
        times = board.cost(other, clock)
        covered = count_posteriors([r for r in among if r["posterior"] in times])
        return f"{number(geometric_mean(speed_ups(among, times, clock)), '×')} ({covered})"

    slow = [r for r in runs if nuts.get(r["posterior"], 0) >= _SLOW_NUTS]
    large = [r for r in runs if r["dimension"] >= LARGE]
    yield "less CPU than NUTS, where NUTS takes 5 s or more", against(baseline, slow)
    yield "less wall time, the same", against(baseline, slow, "wall")
    yield "less CPU than the shortest NUTS-grade NUTS, the same", against("nuts-shortest", slow)
    yield "less CPU than nutpie, the same", against("nutpie", slow)
    volatility = board.of(method, VOLATILITY.__eq__)
    yield "less CPU than NUTS, volatility model", against(baseline, volatility)
    yield "less CPU than mean-field ADVI, 200 parameters or more", against("meanfield", large)
    yield "median evaluations", number(median(runs, "evaluations"))

    small = [r for r in finished(runs) if nuts.get(r["posterior"], _SLOW_NUTS) < _SLOW_NUTS]
    yield (
        "slower than NUTS, where it takes under 5 s",
        share(small, lambda r: r["cpu"] > nuts[r["posterior"]]),
    )
    excess = max((r["cpu"] - nuts[r["posterior"]] for r in small), default=None)
    yield "the most CPU seconds above NUTS, the same", number(excess)

    plain = [r for r in finished(runs) if r["made_by"] != "mcmc"]  # NUTS's calls are not clocked
    costly = [r for r in plain if r["gradient_cpu"] >= _COSTLY_GRADIENT]
    outside = [{"percent": 100 * (1 - r["model_cpu"] / r["cpu"])} for r in costly]
    yield (
        "median time outside the model's code, where a gradient takes 100 µs or more",
        f"{number(median(outside, 'percent'), '%')} ({count_posteriors(costly)})",
    )


def named(board: Board) -> str:
    runs = [r for m in board.methods for r in board.of(m, lambda p: bool(re.search(_NAMED, p)))]
    return _listing(runs)


def misses(board: Board) -> str:
    """Our own runs that crashed, with or without a reference, or that fell short."""
    ours = [r for r in board.runs if r["method"] in board.ours]
    failed = [r for r in ours if r["status"] != "ok" or (r["trusted"] and not is_nuts_grade(r))]
    return (
        f"Of {count_posteriors(ours)} posteriors run, with or without a reference, "
        f"{count_posteriors([r for r in ours if r['status'] != 'ok'])} crashed or timed out."
        f"\n\n{_listing(failed)}"
    )


def _listing(runs: Runs) -> str:
    rows = [
        (
            f"`{r['posterior']}`",
            METHODS[r["method"]].label,
            r["seed"],
            *(f"{r[key]:.2f}" if key in r else "-" for key in ("shift", "spread")),
            r.get("worst", "-"),
            r.get("verdict", "-") if r["status"] == "ok" else r["status"],
            *(number(r.get(key)) for key in ("evaluations", "cpu", "wall")),
        )
        for r in sorted(runs, key=lambda r: r["posterior"])
    ]
    header = "posterior,method,seed,shift,spread,worst parameter,verdict,evaluations,CPU s,wall s"
    return table(header.split(","), rows)


SECTIONS = {
    "Accuracy, on the posteriors that each method ran": accuracy,
    "Every method on the same posteriors": like_for_like,
    "Verdicts": verdicts,
    "Speed": speed,
    "Three hierarchical models": named,
    "Misses": misses,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="+", type=Path, help="the scoreboard's output files")
    parser.add_argument("--figure", type=Path, help="where to write the figure (.svg or .png)")
    parser.add_argument("--without", nargs="+", default=[], choices=METHODS, metavar="METHOD")
    arguments = parser.parse_args()
    board = Board(arguments.results, arguments.without)
    if not board.runs:
        raise SystemExit("No runs were found. Give files that benchmarks.scoreboard wrote.")
    for title, section in SECTIONS.items():
        print(f"## {title}\n\n{section(board)}\n")
    if arguments.figure:
        from benchmarks.figure import draw

        draw(board).savefig(arguments.figure, dpi=150)


if __name__ == "__main__":
    main()
