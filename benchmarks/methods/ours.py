"""stanslr through its public interface, with a clock around the calls into the model."""

import importlib
import pkgutil
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import stanslr
from benchmarks.measure import DRAWS, Job, Outcome, timed
from stanslr.targets import compiled
from stanslr.targets.program import read_program

# What a plain fit would import on its way; no method is charged for imports.
_PACKAGES = ("structure", "families", "approximation", "inference", "diagnostics", "validation")
_LIBRARIES = ("scipy.linalg", "scipy.special", "scipy.sparse.csgraph", "scipy.optimize")


def build(job: Job) -> None:
    compiled.build(read_program(job.posterior.program))


def run(job: Job, backend: str, optimizer: str | None, refine: bool) -> Outcome:
    model = stanslr.Model(
        job.posterior.program, job.posterior.read_data(), backend=backend, seed=job.seed
    )
    fit, figures = timed_fit(
        model, seed=job.seed, optimizer=optimizer, refine="auto" if refine else None
    )
    return Outcome(fit.draws(), fit.column_names, figures)


def timed_fit(model: stanslr.Model, **options: Any) -> tuple[stanslr.Fit, dict[str, Any]]:
    """Analysis, fit, verdict and 1000 draws."""
    _finish_imports()
    target, seconds, rows = model._target, Counter(), Counter()
    for name in ("evaluate", "log_density", "constrain"):
        setattr(target, name, _clocked(getattr(target, name), seconds, rows))
    with warnings.catch_warnings(action="ignore"), timed() as figures:
        fit = model.fit(draws=DRAWS, progress=False, **options)
    return fit, figures | {
        "evaluations": fit.n_gradients,
        "model_cpu": seconds.total(),  # leaves out a refinement's NUTS
        "gradient_cpu": seconds["evaluate"] / max(rows["evaluate"], 1),
        "verdict": fit.verdict,
        "reasons": [reason.message for reason in fit.reasons],
        "made_by": fit.method,
        "detail": fit.method_detail,
        "converged": fit.converged,
        "r_squared": fit.r_squared,
        "pareto_k": fit.pareto_k,
    }


def _clocked(method: Callable, seconds: Counter, rows: Counter) -> Callable:
    def call(points: Any, *arguments: Any, **keywords: Any) -> Any:
        started = time.process_time()
        result = method(points, *arguments, **keywords)
        seconds[method.__name__] += time.process_time() - started
        rows[method.__name__] += len(points)
        return result

    return call


def _finish_imports() -> None:
    for library in (*_LIBRARIES, "threadpoolctl"):
        importlib.import_module(library)
    for name in _PACKAGES:
        package = importlib.import_module(f"stanslr.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
