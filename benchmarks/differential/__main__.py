"""Compare the embedded backend with compiled Stan. Needs BRIDGESTAN and a C++ compiler."""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

from benchmarks.differential.cases import Case, from_folder, generated
from benchmarks.differential.compare import KINDS, Finding, compare
from benchmarks.differential.reference import References
from stanslr.errors import FitError, InputError
from stanslr.inputs.data import BoundData
from stanslr.targets.base import OutOfTimeError, until
from stanslr.targets.host import StanError
from stanslr.targets.load import load_target
from stanslr.targets.stan import StanTarget
from stanslr.targets.worker import CrashError

_SECONDS = 600


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.differential", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="posteriordb, or NAME.stan and .json")
    parser.add_argument("--generated", type=int, default=0, help="how many seeded programs")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--variant", type=int, default=0, help="of the seeded programs' data")
    parser.add_argument("--only", nargs="+", help="names of the cases to run")
    parser.add_argument("--sample", type=int, help="a seeded choice of so many cases a folder")
    parser.add_argument("--libraries", type=Path, required=True, help="a folder to keep them in")
    options = parser.parse_args()

    def chosen(cases: list[Case]) -> list[Case]:
        return [case for case in cases if not options.only or case.name in options.only]

    seeds = range(options.first_seed, options.first_seed + options.generated)
    seeded = chosen(list(generated(seeds, options.variant)))
    try:
        found = chosen(
            [case for folder in options.folders for case in from_folder(folder, options.sample)]
        )
    except ValueError as error:
        parser.error(str(error))
    references = References(options.libraries)
    references.compile((case.program.code for case in seeded), eager=True)
    references.compile(case.program.code for case in found)

    counts: Counter[str] = Counter()
    for case in seeded + found:
        finding = _isolated(case, references)
        counts[finding.kind] += 1
        if finding.kind != "same":
            print(f"{case.name}: {finding.kind}. {finding.detail}", flush=True)
    print(", ".join(f"{count} {kind}" for kind, count in counts.most_common()))
    return 0 if all(KINDS[kind] for kind in counts) else 1


def _isolated(case: Case, references: References) -> Finding:
    """A crash or an endless loop is a finding too."""
    try:
        with until(time.monotonic() + _SECONDS):
            return _examine(case, references)
    except (CrashError, OutOfTimeError) as error:
        return Finding("stopped", str(error))


def _examine(case: Case, references: References) -> Finding:
    data, refusal = case.read_data(), None
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("always")
            target = load_target(case.program, data, backend="embedded")
    except CrashError:
        raise
    except (FitError, InputError) as error:
        refusal = error
    data_json = json.dumps(data) if refusal else target.data_json
    try:
        instance = references.instance(case.program.code, data_json, 1)
    except LookupError as error:
        return Finding("no reference", str(error).strip())
    except StanError as error:
        return Finding("refused by both") if refusal else Finding("different", f"Stan: {error}")
    if refusal:
        # Blaming the user's data or program for what Stan runs is a fault.
        return Finding("refused" if isinstance(refusal, FitError) else "different", str(refusal))
    reference = StanTarget(
        instance, program=case.program, data=BoundData(data_json), backend="", threads=1, seed=1
    )
    finding = compare(target, reference)
    said = [str(notice.message) for notice in notices]
    if finding.detail.startswith("the log density") and any("drops constants" in s for s in said):
        return Finding("warned of constants")
    if finding.kind == "some outputs left out":
        return Finding(finding.kind, said[-1]) if said else Finding("different")
    return finding


if __name__ == "__main__":
    sys.exit(main())
