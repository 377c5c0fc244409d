"""The cost of a run of default NUTS that is too long to make: its gradients, at today's price."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.caching import remembered
from benchmarks.chains import is_healthy, sample_nuts
from benchmarks.measure import Job
from benchmarks.references import cache_path

_ITERATIONS = 4 * 2000
_PRICING_SECONDS = 0.25
_ONLY_STEP_SIZE = 19  # Stan leaves the metric alone in a warm-up of at most so many iterations
_COUNTED_ITERATIONS = 30


def priced(
    job: Job, short_chain: Callable[[int, int], tuple[float, int]], setup: float
) -> dict[str, Any] | None:
    """A row's figures, or None if the run is short enough to be timed.

    `short_chain` takes iterations and a tree depth, and gives CPU seconds and gradients.
    """
    recorded = (job.reference or {}).get("default_nuts")
    if recorded and recorded["cpu_seconds"] <= job.nuts_limit:
        return None
    path = cache_path(job.case, job.cache, "gradients")
    gradients = recorded["gradients"] if recorded else remembered(path, lambda: _estimate(job))
    # The short chain's trees are as deep as the long run's.
    depth, iterations = min(math.ceil(math.log2(gradients / _ITERATIONS + 1)), 10), 4
    while (chain := short_chain(iterations, depth))[0] < max(_PRICING_SECONDS, 2 * setup):
        iterations *= 3
    cpu = gradients * chain[0] / chain[1]
    if not recorded and cpu <= job.nuts_limit:
        return None
    return {"status": "priced" if recorded else "estimated", "cpu": cpu, "evaluations": gradients}


def health(job: Job) -> str:
    """Of the recorded run, as a row's verdict."""
    recorded = (job.reference or {}).get("default_nuts") or {}
    return ("healthy" if is_healthy(recorded) else "unhealthy") if "least_ess" in recorded else ""


def _estimate(job: Job) -> int:
    """As if every iteration cost what one costs after warm-up, with a fit's start and metric.

    It is rough, and far too low where a real chain would struggle in its warm-up.
    """
    model = job.case.load()
    target: Any = model._target
    fit = model.fit(seed=job.seed, progress=False)
    start = target.unconstrain(fit.create_inits(chains=1), np.zeros(target.dim))
    chain: Any = {"chains": 1, "inits": start[None], "inv_metric": fit.inv_metric()}
    tuned = sample_nuts(target, seed=1, warmup=_ONLY_STEP_SIZE, draws=1, **chain)
    chain |= {"step_size": float(tuned.step_size[0]), "adapt": False}
    run = sample_nuts(target, seed=2, warmup=0, draws=_COUNTED_ITERATIONS, **chain)
    return run.n_gradients * _ITERATIONS // _COUNTED_ITERATIONS
