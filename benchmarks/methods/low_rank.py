"""nutpie with its low-rank metric and 4 chains, on a thread-safe build of the compiled backend."""

import numpy as np

from benchmarks.measure import Job, Outcome, thinned, timed
from stanslr.targets import compiled
from stanslr.targets.program import read_program


def run(job: Job) -> Outcome:
    import nutpie
    from nutpie.compile_stan import CompiledStanModel

    program = read_program(job.case.program)
    library = nutpie._lib.StanLibrary(str(compiled.build(program, thread_safe=True)))
    model = CompiledStanModel(
        dims={}, _coords={}, code=program.code, data=None, library=library, model=None
    ).with_data(seed=1, **job.case.data())
    with timed() as figures:
        trace = nutpie.sample(
            model,
            chains=4,
            cores=1,
            seed=job.seed,
            low_rank_modified_mass_matrix=True,
            progress_bar=False,
        )
    phases = ("warmup_sample_stats", "sample_stats")
    figures["evaluations"] = sum(int(trace[phase]["n_steps"].sum()) for phase in phases)

    names, columns = [], []
    for name, variable in trace["posterior"].data_vars.items():
        values = thinned(variable.values.reshape(-1, *variable.shape[2:]))
        indices = np.ndindex(values.shape[1:])
        names += [".".join([name, *(str(i + 1) for i in index)]) for index in indices]
        columns.append(values.reshape(len(values), -1))
    return Outcome(figures, np.hstack(columns), names)
