"""CmdStan's algorithms at their defaults, run as the executable so that no CSV parsing is timed."""

import hashlib
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import stanio

from benchmarks.measure import DRAWS, Job, Outcome, thinned, timed

_COMMANDS = {
    "nuts": ["sample num_chains=4 thin=4"],
    "meanfield": [f"variational algorithm=meanfield output_samples={DRAWS}"],
    "fullrank": [f"variational algorithm=fullrank output_samples={DRAWS}"],
    "pathfinder": [f"pathfinder num_psis_draws={DRAWS}"],
    "laplace": ["optimize jacobian=1", f"laplace mode=step0.csv jacobian=1 draws={DRAWS}"],
}
_ONLY_LOAD = "sample num_warmup=0 num_samples=0 adapt engaged=0 algorithm=fixed_param"


def build(job: Job) -> None:
    import cmdstanpy

    executable = _executable(job)
    if not executable.exists():
        executable.parent.mkdir(parents=True, exist_ok=True)
        source = executable.with_suffix(".stan")
        source.write_bytes(Path(job.posterior.program).read_bytes())
        cmdstanpy.compile_stan_file(source)


def run(job: Job, algorithm: str) -> Outcome:
    commands = _COMMANDS[algorithm]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stanio.write_stan_json(str(folder / "data.json"), job.posterior.read_data())
        loads = []
        for _ in range(3):
            with timed() as loading:
                _call(job, _ONLY_LOAD, folder, "load.csv")
            loads.append(loading)
        with timed() as figures:
            for step, command in enumerate(commands):
                _call(job, command, folder, f"step{step}.csv")
        tables = [_read(path) for path in sorted(folder.glob(f"step{len(commands) - 1}*.csv"))]
    for clock in ("cpu", "wall"):  # the other methods are not charged for loading either
        loading = min(load[clock] for load in loads)
        figures[clock] = max(figures[clock] - len(commands) * loading, 1e-3)
    draws = np.vstack([rows for _, rows in tables])
    if algorithm in ("meanfield", "fullrank"):
        draws = draws[1:]  # the first row is the mean
    return Outcome(thinned(draws), tables[0][0], figures)


def _executable(job: Job) -> Path:
    digest = hashlib.sha256(Path(job.posterior.program).read_bytes()).hexdigest()[:16]
    return job.builds / "cmdstan" / f"model_{digest}"


def _call(job: Job, command: str, folder: Path, output: str) -> None:
    common = f"data file=data.json random seed={job.seed} output file={output} refresh=100"
    if command.startswith("optimize"):
        common += " sig_figs=17"  # the mode is read back, and a rounded simplex is refused
    done = subprocess.run(
        [_executable(job), *command.split(), *common.split()],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    if done.returncode == -signal.SIGXCPU:
        os.kill(os.getpid(), signal.SIGXCPU)  # so that the driver records a time-out
    if done.returncode:
        raise RuntimeError(f"CmdStan failed: {done.stdout[-300:]}{done.stderr[-300:]}")


def _read(path: Path) -> tuple[list[str], np.ndarray]:
    with path.open() as file:
        rows = (line for line in file if line.strip() and not line.startswith("#"))
        return next(rows).strip().split(","), np.loadtxt(rows, delimiter=",", ndmin=2)
