"""Fit generated posteriors whose truth is known, and count the fits wrongly called good."""

import argparse
import json
import re
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import fields
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import stanio

from benchmarks.arguments import seeds
from benchmarks.caching import CACHE
from benchmarks.generated import FAMILIES, family_of, generate, tables
from benchmarks.generated.trial import Settings, cached_reference, run_trial


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.generated", description=__doc__)
    add = parser.add_argument
    add("--seeds", type=seeds, default="1-500", help="of the problems, such as 7,20-30")
    add("--match", type=re.compile, default="", help=f"only some of {', '.join(FAMILIES)}")
    add("--nuts", choices=("all", "needed"), default="all",
        help="run NUTS beside every fit, or only those that are misleading and good")  # fmt: skip
    add("--fit-seed", type=int, help="by default, each problem's own seed")
    add("--unrefined", action="store_true", help="fit with refine=None")
    add("--cap", type=int, default=120, help="CPU seconds a fit")
    add("--jobs", type=int, default=1, help="processes")
    add("--cache", type=Path, default=CACHE, help="for the truths and the runs of NUTS")
    add("--write", type=Path, metavar="FOLDER",
        help="fit nothing, and write each seed's program, data and reference")  # fmt: skip
    return parser


def write(seed: int, folder: Path, cache: Path) -> Path:
    """In the layout that `python -m benchmarks NAME=FOLDER` reads."""
    family, problem = generate(seed)
    folder.mkdir(parents=True, exist_ok=True)
    program = folder / f"{family}_{seed}.stan"
    program.write_text(problem.code)
    program.with_suffix(".json").write_text(stanio.dump_stan_json(problem.data))
    reference = cached_reference(seed, problem, cache)
    program.with_suffix(".reference.json").write_text(json.dumps(reference))
    return program


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(argv)
    chosen = [seed for seed in options.seeds if options.match.search(family_of(seed))]
    if not chosen:
        parser.error(f"No family of these seeds matches {options.match.pattern!r}.")
    if options.write:
        for seed in chosen:
            print(write(seed, options.write, options.cache))
        return
    settings = Settings(**{field.name: getattr(options, field.name) for field in fields(Settings)})
    trials, run = [], partial(run_trial, settings=settings)
    with ExitStack() as stack:
        if options.jobs > 1:
            pool = ProcessPoolExecutor(options.jobs, get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
        for trial in pool.map(run, chosen) if options.jobs > 1 else map(run, chosen):
            trials.append(trial)
            print(tables.as_line(trial), flush=True)
    print(f"\n{tables.by_family(trials)}\n{tables.summary(trials)}")


if __name__ == "__main__":
    main()
