"""Fit simulated models of growing size, and tabulate time, memory and the recovered truth.

Each fit is a process of its own and adds one line to the output, so a stopped run resumes.
"""

import argparse
from pathlib import Path

from benchmarks.isolation import append_record, read_records, run_isolated
from benchmarks.report_data import number, table

_SIZES = {
    "poisson_glmm": (10_000, 100_000, 1_000_000),
    "state_space": (10_000, 100_000, 1_000_000),
    "crossed_effects": (1_000, 10_000, 100_000),
}
_MOST_KEPT = 100_000  # 1000 draws of a million latents alone would take 8 GB


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--output", type=Path, required=True, help="a JSON Lines file, added to")
    add("--studies", nargs="+", default=list(_SIZES), choices=_SIZES)
    add("--sizes", nargs="+", type=int, help="groups, steps or subjects; by default three a study")
    add("--keep", choices=["auto", "all", "hyperparameters"], default="auto",
        help=f"'auto' keeps every variable up to size {_MOST_KEPT}")  # fmt: skip
    add("--backend", choices=["embedded", "compiled"], default="embedded")
    add("--cap", type=int, default=1800, help="CPU seconds a fit")
    add("--memory-cap", type=float, default=12, help="GB of address space a fit")
    add("--redo", action="store_true", help="run again what the output already holds")
    add("--table-only", action="store_true")
    return parser.parse_args()


def latest_runs(path: Path) -> dict[tuple, dict]:
    return {(r["study"], r["backend"], r["keep_all"], r["size"]): r for r in read_records(path)}


def tabulate(runs: dict[tuple, dict]) -> str:
    rows = []
    for key, run in sorted(runs.items()):
        tenth = runs.get((*key[:3], run["size"] // 10), {})
        growth = [
            number(run[figure] / tenth[figure], "×") if figure in run and figure in tenth else "-"
            for figure in ("cpu", "megabytes")
        ]
        rows.append(
            (
                f"{run['study']}, {run['backend']}",
                f"{run['size']:,}",
                "all" if run["keep_all"] else "hyperparameters",
                *(number(run.get(name)) for name in ("cpu", "wall", "megabytes", "evaluations")),
                *growth,
                number(run.get("worst_z")),
                run.get("verdict", run["status"]),
            )
        )
    header = "model;size;kept;CPU s;wall s;peak MB;evaluations;CPU growth;memory growth"
    return table(f"{header};furthest true value, in posterior sd;verdict".split(";"), rows)


def main() -> None:
    arguments = parse_arguments()
    done = {} if arguments.redo else latest_runs(arguments.output)
    for study in () if arguments.table_only else arguments.studies:
        for size in arguments.sizes or _SIZES[study]:
            keep_all = size <= _MOST_KEPT if arguments.keep == "auto" else arguments.keep == "all"
            if (study, arguments.backend, keep_all, size) in done:
                continue
            request = {
                "study": study,
                "backend": arguments.backend,
                "keep_all": keep_all,
                "size": size,
            }
            answer = run_isolated(
                "benchmarks.scale_one",
                request | {"bytes": int(arguments.memory_cap * 1e9)},
                cpu_cap=arguments.cap,
                wall_cap=6 * arguments.cap,
            )
            append_record(arguments.output, request | answer)
            print(study, size, answer["status"], answer.get("error", ""), flush=True)
    print(tabulate(latest_runs(arguments.output)))


if __name__ == "__main__":
    main()
