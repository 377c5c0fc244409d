"""CmdStan's NUTS, ADVI and Pathfinder at their defaults, without the time to compile or to load.

They run as the executable, so that no parsing in Python is timed.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import stanio

from benchmarks.case import Case
from benchmarks.isolation import run_program
from benchmarks.measure import DRAWS, Job, Outcome, timed
from benchmarks.methods import pricing
from stanslr.inputs.program import read_program

_ONLY_LOAD = "sample num_warmup=0 num_samples=0 adapt engaged=0 algorithm=fixed_param"
_THIN = 4  # leaves 1000 draws, so that NUTS pays for as many outputs as we do


class _Runs:
    """Of one executable on one data set, in a folder of their own."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._executable, self._seed, self.folder = build(job.case, job.cache), job.seed, folder
        stanio.write_stan_json(str(folder / "data.json"), job.case.data())
        self.loading = 0.0
        self.loading = min(self.seconds(_ONLY_LOAD) for _ in range(3))

    def seconds(self, command: str) -> float:
        files = f"data file=data.json random seed={self._seed} output file=out.csv refresh=0"
        with timed() as cost:
            run_program([self._executable, *command.split(), *files.split()], self.folder)
        return max(float(cost["cpu"]) - self.loading, 1e-3)

    def output(self) -> tuple[list[str], np.ndarray]:
        lines = (self.folder / "out.csv").read_text().splitlines()
        header, *rows = (line for line in lines if line.strip() and line[0] != "#")
        return header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2)


@contextmanager
def _runs(job: Job) -> Iterator[_Runs]:
    with tempfile.TemporaryDirectory() as folder:
        yield _Runs(job, Path(folder))


def is_installed() -> bool:
    return bool(os.environ.get("CMDSTAN")) or Path("~/.cmdstan").expanduser().is_dir()


def run_advi(job: Job) -> Outcome:
    with _runs(job) as runs:
        cpu = runs.seconds(f"variational algorithm=meanfield output_samples={DRAWS}")
        names, rows = runs.output()
    return Outcome({"cpu": cpu}, rows[1:], names)  # the first row is the mean


def run_pathfinder(job: Job) -> Outcome:
    with _runs(job) as runs:
        cpu = runs.seconds(f"pathfinder num_psis_draws={DRAWS}")
        names, rows = runs.output()
    return Outcome({"cpu": cpu}, rows, names)


def run_nuts(job: Job) -> Outcome:
    """Timed, or where that would take long, priced."""
    with _runs(job) as runs:
        if figures := pricing.priced(job, lambda *chain: _short_chain(runs, *chain), runs.loading):
            return Outcome(figures)
        cpu, gradients, chains = 0.0, 0, []
        for chain in range(1, 5):
            cpu += runs.seconds(f"sample save_warmup=1 thin={_THIN} id={chain}")
            names, rows = runs.output()
            gradients += _THIN * _gradients(names, rows)
            chains.append(rows[len(rows) // 2 :])
    return Outcome({"cpu": cpu, "evaluations": gradients}, np.concatenate(chains), names, False)


def _short_chain(runs: _Runs, iterations: int, depth: int) -> tuple[float, int]:
    """Each iteration's gradients are counted only if it is written, and writing is not NUTS's
    work. So the chain is run twice, and timed when it writes almost nothing."""
    chain = f"num_warmup={iterations} num_samples=0 algorithm=hmc engine=nuts max_depth={depth}"
    runs.seconds(f"sample save_warmup=1 {chain}")
    gradients = _gradients(*runs.output())
    return runs.seconds(f"sample {chain}"), gradients


def _gradients(names: list[str], rows: np.ndarray) -> int:
    return int((rows[:, names.index("n_leapfrog__")] + 1).sum())


def build(case: Case, cache: Path) -> Path:
    import cmdstanpy

    code = read_program(case.program).code
    executable = cache / "cmdstan" / f"model_{hashlib.sha256(code.encode()).hexdigest()[:16]}"
    if not executable.exists():
        executable.parent.mkdir(parents=True, exist_ok=True)
        source = executable.with_suffix(".stan")
        source.write_text(code)
        cmdstanpy.compile_stan_file(source)
    return executable
