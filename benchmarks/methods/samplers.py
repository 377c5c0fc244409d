"""nutpie and walnutpie, with 4 chains of 1000 draws."""

import numpy as np
import stanio

from benchmarks.measure import Job, Outcome, thinned, timed
from stanslr.inputs.program import read_program
from stanslr.targets import compiled


def run_nutpie(job: Job, low_rank: bool) -> Outcome:
    """On a thread-safe build of the compiled backend."""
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
            low_rank_modified_mass_matrix=low_rank,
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
    return Outcome(figures, np.hstack(columns), names, independent=False)


def run_walnutpie(job: Job) -> Outcome:
    """On the embedded backend, which has the newest BridgeStan interface that it needs.

    Its warm-up stops when it sees fit. Its sampling could stop at 50 draws, too few to grade.
    """
    import stanli
    import walnutpie

    code, data = read_program(job.case.program).code, stanio.dump_stan_json(job.case.data())
    model = stanli.bridgestan_model(stan_code=code, data=data, seed=1)
    with timed() as figures:
        chains = walnutpie.walnuts_stan(model, seed=job.seed, min_sampling_iter=1000)
    draws = thinned(np.concatenate([chain.data for chain in chains]))
    return Outcome(figures, draws, chains[0].raw_parameters, independent=False)
