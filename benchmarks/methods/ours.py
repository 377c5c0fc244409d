"""stanslr through its public interface: analysis, fit, verdict and 1000 draws."""

import contextlib
import importlib
import pkgutil
import time
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any

import stanslr
from benchmarks.case import Case
from benchmarks.measure import DRAWS, Job, Outcome, timed
from stanslr.targets.worker import cpu_seconds

_LIBRARIES = ("linalg", "special", "sparse.csgraph", "sparse.linalg", "optimize", "interpolate")

_load = lru_cache(maxsize=1)(Case.load)  # a quick run fits every seed to one loaded model


def run(job: Job, backend: str, threads: int, **options: Any) -> Outcome:
    finish_imports()
    model = _load(job.case, backend, threads)
    truth = job.case.truth() if job.case.truth else {}
    keep = list(truth) if job.case.keep_only_truth else None
    started = time.perf_counter()
    with _timing_the_model(model._target) as model_cpu, timed() as figures:
        fit = model.fit(seed=job.seed, draws=DRAWS, keep=keep, progress=False, **options)
    figures.update(
        model_cpu,
        wall=time.perf_counter() - started,
        dimension=model._target.dim,
        evaluations=fit.n_gradients,
        verdict=fit.verdict,
        remark=" ".join([f"[{fit.method}]", *(reason.message for reason in fit.reasons)]),
    )
    if truth:
        draws = {name: fit.stan_variable(name) for name in truth}
        errors = [abs(truth[name] - x.mean(axis=0)) / x.std(axis=0) for name, x in draws.items()]
        figures["furthest_truth"] = max(float(error.max()) for error in errors)
    return Outcome(figures, fit.draws(), fit.column_names, fit.method == "variational")


@contextlib.contextmanager
def _timing_the_model(target: Any) -> Iterator[dict[str, float]]:
    """CPU seconds in the target's densities, gradients and outputs."""
    figures, depth = {"model_cpu": 0.0}, 0

    def call(method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        nonlocal depth
        depth, started = depth + 1, cpu_seconds()
        try:
            return method(*arguments, **options)
        finally:
            depth -= 1
            if not depth:  # one method may call another
                figures["model_cpu"] += cpu_seconds() - started

    names = "evaluate", "log_density", "constrain"
    vars(target).update({name: partial(call, getattr(target, name)) for name in names})
    try:
        yield figures
    finally:
        for name in names:
            delattr(target, name)


@cache
def finish_imports() -> None:
    """No method is charged for imports, and stanslr makes some in the course of a fit."""
    for library in _LIBRARIES:
        importlib.import_module(f"scipy.{library}")
    for module in pkgutil.walk_packages(stanslr.__path__, "stanslr."):
        if not module.name.endswith("__main__"):
            with contextlib.suppress(ImportError):  # an extra that is not installed
                importlib.import_module(module.name)
