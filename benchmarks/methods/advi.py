"""CmdStan's mean-field ADVI at its defaults, run as the executable so that no parsing is timed."""

import hashlib
import tempfile
from pathlib import Path

import numpy as np
import stanio

from benchmarks.isolation import run_program
from benchmarks.measure import DRAWS, Job, Outcome, timed
from stanslr.targets.program import read_program

_FIT = f"variational algorithm=meanfield output_samples={DRAWS}"
_ONLY_LOAD = "sample num_warmup=0 num_samples=0 adapt engaged=0 algorithm=fixed_param"


def run(job: Job) -> Outcome:
    executable = _build(job)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stanio.write_stan_json(str(folder / "data.json"), job.case.data())

        def seconds(command: str) -> float:
            files = f"data file=data.json random seed={job.seed} output file=out.csv"
            with timed() as cost:
                run_program([executable, *command.split(), *files.split()], folder)
            return float(cost["cpu"])

        loading = min(seconds(_ONLY_LOAD) for _ in range(3))  # no method is charged for it
        cpu = max(seconds(_FIT) - loading, 1e-3)
        lines = (folder / "out.csv").read_text().splitlines()
    header, _mean, *rows = (line for line in lines if line.strip() and line[0] != "#")
    return Outcome({"cpu": cpu}, np.loadtxt(rows, delimiter=",", ndmin=2), header.split(","))


def _build(job: Job) -> Path:
    import cmdstanpy

    code = read_program(job.case.program).code
    executable = job.cache / "cmdstan" / f"model_{hashlib.sha256(code.encode()).hexdigest()[:16]}"
    if not executable.exists():
        executable.parent.mkdir(parents=True, exist_ok=True)
        source = executable.with_suffix(".stan")
        source.write_text(code)
        cmdstanpy.compile_stan_file(source)
    return executable
