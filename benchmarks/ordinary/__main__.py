"""Fit ordinary models with too little data, and count the fits that are wrongly called good."""

import argparse
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from threadpoolctl import threadpool_limits

from benchmarks.arguments import seeds
from benchmarks.caching import CACHE
from benchmarks.chains import warns
from benchmarks.generated.tables import as_line, listed_seeds
from benchmarks.generated.trial import Trial, scored_fit
from benchmarks.methods.ours import finish_imports
from benchmarks.ordinary import FAMILIES, family_of, generate
from benchmarks.ordinary.truth import is_trusted, load, reference_of
from benchmarks.report import as_table
from benchmarks.scoring import SHORT
from benchmarks.tables import number, share


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.ordinary", description=__doc__)
    add = parser.add_argument
    add("--seeds", type=seeds, default="1-180", help="of the studies, such as 7,20-30")
    add("--match", type=re.compile, default="", help=f"only some of {', '.join(FAMILIES)}")
    add("--fits", type=int, default=2, help="of each study; 0 makes only the references")
    add("--fit-seed", type=int, default=0, help="added to the seed of each fit")
    add("--cap", type=int, default=120, help="CPU seconds a fit")
    add("--cache", type=Path, default=CACHE, help="for the references")
    return parser


def run_study(seed: int, options: argparse.Namespace) -> list[Trial]:
    study = generate(seed)
    reference = reference_of(study, options.cache)
    if not is_trusted(reference):
        print(f"{seed:>5} {family_of(seed)}: left out, since NUTS gave {reference['checks']}")
        return []
    model, nuts, trials = load(study.program), reference["default_nuts"], []
    for fit in range(options.fits):
        fit_seed = options.fit_seed + seed * options.fits + fit
        answer = scored_fit(model, fit_seed, reference, options.cap)
        trials.append(Trial(seed, family_of(seed), model._target.dim, 1.0, nuts=nuts, **answer))
        print(as_line(trials[-1]), flush=True)
    return trials


def summary(trials: Sequence[Trial]) -> str:
    good = [t for t in trials if t.verdict == "good"]
    lines = [
        (name, share(len(bad), len(among)), listed_seeds(bad))
        for name, bad, among in (
            ("misleading and good", [t for t in trials if t.misleading_and_good], trials),
            ("short, of the good", [t for t in good if t.score.grade == SHORT], good),
            ("a 95% limit off, of the good", [t for t in good if (t.score.tail or 0) > 1], good),
        )
    ]
    for state, does_warn in (("is healthy", False), ("warns", True)):
        among = [t for t in trials if t.nuts and warns(t.nuts) == does_warn]
        missed = [t for t in among if not t.right_and_good]
        right = share(len(among) - len(missed), len(among))
        lines.append((f"right and good, where default NUTS {state}", right, listed_seeds(missed)))
    return as_table(("", "result", "failing seeds"), lines)


def by_family(trials: Sequence[Trial]) -> str:
    lines = []
    for family in sorted({t.family for t in trials}):
        own = [t for t in trials if t.family == family]
        right = share(sum(t.right_and_good for t in own), len(own))
        slower = median(t.cpu / t.nuts["cpu_seconds"] for t in own if t.nuts)
        lines.append((family, right, number(median(t.evaluations for t in own)), number(slower)))
    return as_table(("family", "right and good", "median evaluations", "CPU over NUTS's"), lines)


def main(argv: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(argv)
    finish_imports()
    chosen = [seed for seed in options.seeds if options.match.search(family_of(seed))]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        trials = [trial for seed in chosen for trial in run_study(seed, options)]
    print(f"\n{by_family(trials)}\n{summary(trials)}")


if __name__ == "__main__":
    main()
