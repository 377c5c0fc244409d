"""Measure stanslr and its peers, and make the tables of docs/benchmarks.md."""

import argparse
import re
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import report
from benchmarks.arguments import seeds
from benchmarks.caching import CACHE
from benchmarks.case import ROOT
from benchmarks.methods import METHODS
from benchmarks.rows import read_rows, tidy_rows
from benchmarks.runner import Plan, run_cases
from benchmarks.suites import find_cases

_QUICK = {"methods": ["stanslr", "nuts"], "cap": 120, "reference_cap": 0, "nuts_limit": 0.0}
_FULL = {"methods": list(METHODS), "cap": 1800, "reference_cap": 3600, "nuts_limit": 60.0}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)

    def add(*names: str, help: str, **options: object) -> None:
        name = names[0].lstrip("-").replace("-", "_")
        if name in _QUICK and name != "methods":
            help += f" (default {_FULL[name]}; {_QUICK[name]} with --quick)"
        parser.add_argument(*names, help=help, **options)  # type: ignore[arg-type]

    add("suites", nargs="*", metavar="SUITE[=FOLDER]",
        help="simulated, slow, costly, scale or quadrature; or any name with a checkout of "
        "posteriordb or example-models, or a folder of NAME.stan and NAME.json. "
        "With none, tabulate the rows")  # fmt: skip
    add("--references", nargs="+", type=Path, default=[], help="folders of ready references")
    add("--quick", action="store_true", help="fit in this process, with NUTS as the only peer")
    add("--methods", nargs="*", choices=METHODS,
        help="by default all that are installed; name none to make references only. "
        "Those that compile skip cases that the rows show to be quick or small")  # fmt: skip
    add("--seeds", type=seeds, default="1-3", help="such as 7 or 1-20; a peer runs once")
    add("--match", type=re.compile, default="", help="only cases whose name has this pattern")
    add("--share", type=_share, default="1/1", help="such as 2/3: the second of every three cases")
    add("--unscored", action="store_true", help="also fit cases that have no usable reference")
    add("--rows", type=Path, help="the results (benchmarks/results.csv; in the cache with --quick)")
    add("--redo", action="store_true", help="run again what the rows already hold")
    add("--publish", action="store_true", help="write the tables into docs/")
    add("--cache", type=Path, default=CACHE, help="for references and builds")
    add("--cap", type=int, help="CPU seconds a run")
    add("--reference-cap", type=int, help="CPU seconds to make a missing reference")
    add("--nuts-limit", type=float, help="price NUTS where its recorded run took more seconds")
    return parser


def _share(text: str) -> slice:
    place, count = map(int, text.split("/"))
    if not 1 <= place <= count:
        raise ValueError(text)
    return slice(place - 1, None, count)


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(argv)
    for name, value in (_QUICK if options.quick else _FULL).items():
        if getattr(options, name) is None:
            setattr(options, name, value)
    options.cache = options.cache.resolve()
    default_rows = options.cache / "quick.csv" if options.quick else ROOT / "benchmarks/results.csv"
    options.rows = options.rows or default_rows
    for folder in options.references:
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder of references.")
    try:
        cases = [case for request in options.suites for case in find_cases(request)]
    except ValueError as error:
        parser.error(str(error))
    cases = [case for case in cases if options.match.search(case.name)][options.share]
    if options.suites and not cases:
        parser.error(f"No case matches {options.match.pattern!r}.")

    if cases:
        if missing := [name for name in options.methods if not METHODS[name].installed()]:
            print(f"Left out, since they are not installed: {', '.join(missing)}")
            options.methods = [name for name in options.methods if name not in missing]
        plan = Plan(**{field.name: getattr(options, field.name) for field in fields(Plan)})
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            run_cases(cases, plan)

    rows = read_rows(options.rows)
    chosen = {(case.suite, case.name) for case in cases}
    print(report.as_text([row for row in rows if not cases or (row.suite, row.case) in chosen]))
    if options.publish:
        if not rows:
            parser.error(f"{options.rows} holds no rows to publish.")
        tidy_rows(options.rows)
        report.publish(rows, ROOT / "docs")


if __name__ == "__main__":
    main()
