"""Compare the wall time of a fit on one thread and on several. Run it on an idle machine."""

import argparse
import re
import time
import warnings
from statistics import geometric_mean

import numpy as np

import stanslr
from benchmarks.case import Case
from benchmarks.methods.ours import finish_imports
from benchmarks.report import as_table
from benchmarks.suites import find_cases
from benchmarks.tables import number

_DEAR_GRADIENT = 500e-6  # seconds


def gradient_seconds(model: stanslr.Model) -> float:
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (20, model._target.dim))
    model._target.evaluate(points)
    started = time.perf_counter()
    model._target.evaluate(points)
    return (time.perf_counter() - started) / len(points)


def wall_seconds(case: Case, threads: int, seed: int) -> float:
    model = case.load(threads=threads)
    started = time.perf_counter()
    model.fit(seed=seed, progress=False)
    return time.perf_counter() - started


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.threads", description=__doc__)
    parser.add_argument("suites", nargs="+", metavar="SUITE[=FOLDER]")
    parser.add_argument("--match", type=re.compile, default="")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--least-gradient", type=float, default=_DEAR_GRADIENT, help="in seconds")
    options = parser.parse_args(argv)
    finish_imports()
    cases = (case for request in options.suites for case in find_cases(request))
    lines, ratios = [], []
    with warnings.catch_warnings(action="ignore"):
        for case in (case for case in cases if options.match.search(case.name)):
            if (gradient := gradient_seconds(case.load())) >= options.least_gradient:
                one, many = (wall_seconds(case, n, options.seed) for n in (1, options.threads))
                ratios.append(one / many)
                times = map(number, (1e6 * gradient, one, many))
                lines.append((f"`{case.name}`", *times, f"{ratios[-1]:.2f}×"))
    if not lines:
        parser.error("No case has so dear a gradient. Lower --least-gradient.")
    header = "model", "gradient, µs", "one thread, s", f"{options.threads} threads, s", "ratio"
    print(f"{as_table(header, lines)}\nGeometric mean: {geometric_mean(ratios):.2f}×")


if __name__ == "__main__":
    main()
