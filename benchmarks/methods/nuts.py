"""Stan's default NUTS on the embedded backend: 4 chains of 1000 + 1000."""

import math
from typing import Any

from benchmarks.measure import Job, Outcome, timed
from stanslr.targets.embedded import NutsRun, sample_nuts

_ITERATIONS = 4 * 2000
_PRICING_SECONDS = 0.25


def run(job: Job) -> Outcome:
    """Timed, or where a recorded run was long, priced at today's cost of its gradients."""
    target = job.case.load()._target
    _sample(target, job.seed, chains=1, warmup=1, draws=1, max_depth=1)  # fills the caches
    setup, _ = _sample(target, job.seed, chains=1, warmup=1, draws=1, max_depth=1)
    recorded = (job.reference or {}).get("default_nuts")
    if recorded and recorded["cpu_seconds"] > job.nuts_limit:
        gradients = recorded["gradients"]
        cpu = gradients * _price(target, job.seed, setup, gradients / _ITERATIONS)
        return Outcome({"status": "priced", "cpu": cpu, "evaluations": gradients})
    # Thinning leaves 1000 draws, so NUTS pays for as many generated quantities as we do.
    cpu, result = _sample(target, job.seed, thin=4)
    figures = {"cpu": max(cpu - setup, 1e-3), "evaluations": result.n_gradients}
    return Outcome(figures, result.draws.reshape(-1, result.draws.shape[2]), result.column_names)


def _price(target: Any, seed: int, setup: float, steps: float) -> float:
    """CPU seconds a gradient, inside a short chain whose trees are as deep as those recorded."""
    depth, warmup = min(math.ceil(math.log2(steps + 1)), 10), 16
    while True:
        cpu, result = _sample(target, seed, chains=1, warmup=warmup, draws=1, max_depth=depth)
        if cpu - setup > max(_PRICING_SECONDS, 2 * setup):
            return float((cpu - setup) / result.n_gradients)
        warmup *= 3


def _sample(target: Any, seed: int, **options: Any) -> tuple[float, NutsRun]:
    with timed() as cost:
        result = sample_nuts(target, seed=seed, **options)
    return cost["cpu"], result
