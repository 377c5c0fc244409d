"""The programs and data to compare on."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.differential.programs import generate
from benchmarks.suites import find_cases
from stanslr.inputs.program import Program, read_program


@dataclass(frozen=True)
class Case:
    name: str
    program: Program
    read_data: Callable[[], dict]


def generated(seeds: range, variant: int = 0) -> Iterator[Case]:
    for seed in seeds:
        code, data = generate(seed, variant)
        yield Case(f"seed-{seed}", Program.from_code(code, f"seed-{seed}"), data.copy)


def from_folder(folder: Path, sample: int | None = None) -> Iterator[Case]:
    """A posteriordb checkout, or NAME.stan files beside NAME.json."""
    cases = find_cases(f"folder={folder}")
    if sample is not None:  # a smaller sample is the start of a larger one
        random.Random(0).shuffle(cases)
    for case in cases[:sample]:
        yield Case(case.name, read_program(case.program), case.data)
