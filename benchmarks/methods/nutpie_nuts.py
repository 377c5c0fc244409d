"""nutpie at its defaults with 4 chains, on the thread-safe build of our compiled backend."""

from pathlib import Path

import numpy as np
import nutpie
from nutpie.compile_stan import CompiledStanModel

from benchmarks.measure import Job, Outcome, thinned, timed
from stanslr.targets import compiled
from stanslr.targets.program import read_program


def build(job: Job) -> Path:
    return compiled.build(read_program(job.posterior.program), thread_safe=True)


def run(job: Job) -> Outcome:
    program = read_program(job.posterior.program)
    library = nutpie._lib.StanLibrary(str(build(job)))
    model = CompiledStanModel(
        dims={}, _coords={}, code=program.code, data=None, library=library, model=None
    ).with_data(seed=job.seed, **job.posterior.read_data())
    with timed() as figures:
        trace = nutpie.sample(model, chains=4, cores=1, seed=job.seed, progress_bar=False)
    phases = ("warmup_sample_stats", "sample_stats")
    figures["evaluations"] = sum(int(trace[phase]["n_steps"].sum()) for phase in phases)

    names, columns = [], []
    for name, variable in trace["posterior"].data_vars.items():
        values = thinned(variable.values.reshape(-1, *variable.shape[2:]))
        indices = np.ndindex(values.shape[1:])
        names += [".".join([name, *(str(i + 1) for i in index)]) for index in indices]
        columns.append(values.reshape(len(values), -1))
    return Outcome(np.hstack(columns), names, figures)
