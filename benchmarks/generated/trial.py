"""One seed's trial: its truth, a fit, and four default chains of NUTS."""

import hashlib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import stanio
from threadpoolctl import threadpool_limits

import stanslr
from benchmarks import chains
from benchmarks.caching import remembered
from benchmarks.generated import generate
from benchmarks.generated.problem import Problem
from benchmarks.generated.truth import reference_of
from benchmarks.isolation import in_place
from benchmarks.measure import DRAWS, thinned, timed
from benchmarks.methods.ours import finish_imports
from benchmarks.scoring import FAILED, MISLEADING, NUTS_GRADE, Score, score

ONE_MODE = 0.99


@dataclass(frozen=True)
class Settings:
    """The command's options; `python -m benchmarks.generated --help` describes them."""

    cache: Path
    nuts: Literal["all", "needed"] = "all"
    cap: int = 120
    fit_seed: int | None = None
    unrefined: bool = False


@dataclass(frozen=True)
class Trial:
    seed: int
    family: str
    dimension: int
    main_mode: float  # its share of the mass
    score: Score
    verdict: str = ""
    evaluations: int = 0
    cpu: float = 0.0
    remark: str = ""
    nuts: dict[str, Any] | None = None  # its grade, its cost and its health

    @property
    def misleading_and_good(self) -> bool:
        return self.verdict == "good" and self.score.grade == MISLEADING

    @property
    def right_and_good(self) -> bool:
        return self.verdict == "good" and self.score.grade == NUTS_GRADE

    @property
    def nuts_warns_or_is_right(self) -> bool:
        return bool(self.nuts and (chains.warns(self.nuts) or self.nuts["grade"] == NUTS_GRADE))


def run_trial(seed: int, settings: Settings) -> Trial:
    finish_imports()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        family, problem = generate(seed)
        reference = cached_reference(seed, problem, settings.cache)
        model = stanslr.Model(problem.code, problem.data, backend="embedded", threads=1)
        fit_seed = seed if settings.fit_seed is None else settings.fit_seed
        options = {"refine": None} if settings.unrefined else {}
        answer = scored_fit(model, fit_seed, reference, settings.cap, options)
        known = seed, family, model._target.dim, reference["main_mode"]
        if settings.nuts == "all" or Trial(*known, **answer).misleading_and_good:
            path = _path(seed, problem, settings.cache, "nuts")
            answer["nuts"] = remembered(path, lambda: _nuts(model, seed, reference))
        return Trial(*known, **answer)


def cached_reference(seed: int, problem: Problem, cache: Path) -> dict[str, Any]:
    return dict(remembered(_path(seed, problem, cache, "truth"), lambda: reference_of(problem)))


def _path(seed: int, problem: Problem, cache: Path, kind: str) -> Path:
    content = problem.code + stanio.dump_stan_json(problem.data)
    digest = hashlib.sha256(content.encode()).hexdigest()[:12]
    return cache / "generated" / f"{seed}-{digest}.{kind}.json"


def scored_fit(
    model: stanslr.Model, seed: int, reference: dict[str, Any], cap: int, options: Any = None
) -> dict[str, Any]:
    """The fields of a trial that its fit gives."""
    status, answer = in_place(_fit, model, seed, options or {}, reference, cap=cap)
    if status != "ok":
        return {"score": Score(FAILED, float("inf"), float("inf"), status), "remark": answer}
    return dict(answer)


def _fit(
    model: stanslr.Model, seed: int, options: Any, reference: dict[str, Any]
) -> dict[str, Any]:
    with timed() as figures:
        fit = model.fit(seed=seed, draws=DRAWS, progress=False, **options)
    return figures | {
        "score": score(fit.draws(), fit.column_names, reference, fit.method == "variational"),
        "verdict": fit.verdict,
        "evaluations": fit.n_gradients,
        "remark": " ".join([f"[{fit.method}]", *(reason.message for reason in fit.reasons)]),
    }


def _nuts(model: stanslr.Model, seed: int, reference: dict[str, Any]) -> dict[str, Any]:
    target: Any = model._target
    try:
        with timed() as cost:
            run = chains.sample_nuts(target, seed=seed)
    except stanslr.FitError:  # it found no start, which is a warning too
        return {"grade": FAILED, "least_ess": 0}
    draws = thinned(run.draws.reshape(-1, run.draws.shape[2]))
    grade = score(draws, run.column_names, reference).grade
    health = chains.health_of(run, chains.parameter_names(target))
    return {"grade": grade, "evaluations": run.n_gradients, **cost, **health}
