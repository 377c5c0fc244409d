"""stanslr through its public interface: analysis, fit, verdict and 1000 draws."""

import contextlib
import importlib
import pkgutil
from functools import cache, lru_cache
from typing import Any

import stanslr
from benchmarks.case import Case
from benchmarks.measure import DRAWS, Job, Outcome, timed

_LIBRARIES = ("linalg", "special", "sparse.csgraph", "sparse.linalg", "optimize", "interpolate")

_load = lru_cache(maxsize=1)(Case.load)  # a quick run fits every seed to one loaded model


def run(job: Job, backend: str, refine: Any) -> Outcome:
    finish_imports()
    model = _load(job.case, backend)
    truth = job.case.truth() if job.case.truth else {}
    keep = list(truth) if job.case.keep_only_truth else None
    with timed() as figures:
        fit = model.fit(seed=job.seed, draws=DRAWS, refine=refine, keep=keep, progress=False)
    figures.update(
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


@cache
def finish_imports() -> None:
    """No method is charged for imports, and stanslr makes some in the course of a fit."""
    for library in _LIBRARIES:
        importlib.import_module(f"scipy.{library}")
    for module in pkgutil.walk_packages(stanslr.__path__, "stanslr."):
        if not module.name.endswith("__main__"):
            with contextlib.suppress(ImportError):  # an extra that is not installed
                importlib.import_module(module.name)
