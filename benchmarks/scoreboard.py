"""Run methods on posteriordb's posteriors and score them against NUTS references.

Each run is a process of its own and adds one line to the output. Runs that are already there are
skipped, so a stopped benchmark resumes. `python -m benchmarks.report` makes the tables.
"""

import argparse
import re
import sys
from dataclasses import asdict
from itertools import product
from pathlib import Path

from benchmarks.families import is_set_aside
from benchmarks.isolation import append_record, read_records, run_isolated
from benchmarks.methods import METHODS
from benchmarks.posteriors import Posterior, find_posteriors, seeded_subset

_BUILD_CAP = 900  # CPU seconds for a compile, which no method is charged for


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("posteriordb", type=Path, help="a posteriordb checkout, or a folder laid out like one")
    add("references", type=Path, help="the folder of NUTS summaries")
    add("--score", type=Path, required=True, help="score.py, the accuracy rule")
    add("--output", type=Path, required=True, help="a JSON Lines file, added to")
    add("--volatility-data", type=Path, help="pound_dollar.json, to add the paper's model")
    add("--methods", nargs="+", default=["stanslr"], choices=METHODS, metavar="METHOD",
        help=", ".join(METHODS))  # fmt: skip
    add("--seeds", nargs="+", type=int, default=[1])
    add("--match", default="", help="only posteriors whose name matches this pattern")
    add("--references-needed", choices=["trusted", "any", "none"], default="trusted",
        help="'none' adds the posteriors that can only be checked for crashes")  # fmt: skip
    add("--part", choices=["all", "development", "set-aside"], default="all")
    add("--subset", type=int, metavar="N", help="only the first N of the seeded subset")
    add("--cap", type=int, default=300, help="CPU seconds a run")
    add("--wall-cap", type=float, default=1800, help="wall seconds a run")
    add("--redo", choices=["all", "misses"], help="run again what the output already holds")
    add("--builds", type=Path, default=Path("build/benchmarks"), help="for compiled programs")
    add("--nutpie-python", default=sys.executable, help="a Python that has nutpie")
    return parser.parse_args()


def chosen_posteriors(arguments: argparse.Namespace) -> list[Posterior]:
    found = find_posteriors(arguments.posteriordb, arguments.references, arguments.volatility_data)
    if arguments.subset:
        found = seeded_subset(found, arguments.subset)
    if arguments.references_needed == "any":
        found = [p for p in found if p.reference]
    if arguments.references_needed == "trusted":
        found = [p for p in found if p.read_reference().get("trusted")]
    if arguments.part != "all":
        found = [p for p in found if is_set_aside(p.name) == (arguments.part == "set-aside")]
    return [p for p in found if re.search(arguments.match, p.name)]


def run(posterior: Posterior, method: str, seed: int, arguments: argparse.Namespace) -> dict:
    def attempt(build_only: bool) -> dict:
        request = {
            "posterior": asdict(posterior),
            "method": method,
            "seed": seed,
            "score": str(arguments.score.resolve()),
            "builds": str(arguments.builds.resolve()),
            "build_only": build_only,
        }
        return run_isolated(
            "benchmarks.run_one",
            request,
            cpu_cap=_BUILD_CAP if build_only else arguments.cap,
            wall_cap=arguments.wall_cap,
            python=arguments.nutpie_python if method == "nutpie" else sys.executable,
        )

    if METHODS[method].compiles and (built := attempt(True))["status"] != "ok":
        # A missing toolchain says nothing about the method, so it must not count as a miss.
        return built | {"status": "unbuilt"}
    return attempt(False)


def describe(record: dict) -> str:
    head = f"{record['posterior']:<62} {record['method']} seed {record['seed']}"
    if record["status"] != "ok":
        return f"{head}  {record['status']} {' '.join(record.get('error', '').split())[-200:]}"
    cost = f"{head}  {record['cpu']:.2f} s  {record.get('evaluations')} evaluations"
    if "shift" not in record:
        return f"{cost}  {record.get('verdict', '')}"
    grade = "ok" if record["nuts_grade"] else "MISLEADING" if record["misleading"] else "SHORT"
    errors = f"{record['shift']:.2f}/{record['spread']:.2f} {record['worst']}"
    return f"{cost}  {grade} {errors}  {record.get('verdict', '')}"


def main() -> None:
    arguments = parse_arguments()
    if not arguments.score.is_file():
        raise SystemExit(f"{arguments.score} is not a file. Give the path of score.py.")
    earlier = {(r["posterior"], r["method"], r["seed"]): r for r in read_records(arguments.output)}
    runs = product(chosen_posteriors(arguments), arguments.methods, arguments.seeds)
    for posterior, method, seed in runs:
        before = earlier.get((posterior.name, method, seed))
        if before and before["status"] != "unbuilt":
            missed = not before.get("nuts_grade", before["status"] == "ok")
            if not (arguments.redo == "all" or (arguments.redo == "misses" and missed)):
                continue
        reference = posterior.read_reference()
        record = {
            "posterior": posterior.name,
            "method": method,
            "seed": seed,
            "trusted": bool(reference.get("trusted")),
            "dimension": reference.get("dimension"),
            **run(posterior, method, seed, arguments),
        }
        append_record(arguments.output, record)
        print(describe(record), flush=True)


if __name__ == "__main__":
    main()
