"""Stan's default NUTS on the embedded backend: 4 chains of 1000 + 1000."""

from typing import Any

from benchmarks.chains import NutsRun, sample_nuts
from benchmarks.measure import Job, Outcome, timed
from benchmarks.methods import pricing


def run(job: Job) -> Outcome:
    """Timed, or where that would take long, priced."""
    target: Any = job.case.load()._target

    def sample(**options: Any) -> tuple[float, NutsRun]:
        with timed() as cost:
            result = sample_nuts(target, seed=job.seed, **options)
        return cost["cpu"], result

    def short_chain(iterations: int, depth: int) -> tuple[float, int]:
        cpu, result = sample(chains=1, warmup=iterations, draws=1, max_depth=depth)
        return cpu - setup, result.n_gradients

    setup = min(sample(chains=1, warmup=1, draws=1, max_depth=1)[0] for _ in range(2))
    known = {"dimension": target.dim, "verdict": pricing.health(job)}
    if figures := pricing.priced(job, short_chain, setup):
        return Outcome(figures | known)
    # Thinning leaves 1000 draws, so NUTS pays for as many generated quantities as we do.
    cpu, result = sample(thin=4)
    figures = {"cpu": max(cpu - setup, 1e-3), "evaluations": result.n_gradients}
    draws = result.draws.reshape(-1, result.draws.shape[2])
    return Outcome(figures | known, draws, result.column_names, independent=False)
