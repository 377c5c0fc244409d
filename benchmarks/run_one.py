"""One method on one posterior, in a process of its own: `run_one REQUEST_JSON ANSWER_PATH`."""

import importlib
import runpy
from pathlib import Path

from benchmarks.isolation import serve
from benchmarks.measure import Job, peak_megabytes
from benchmarks.methods import METHODS
from benchmarks.posteriors import Posterior


def answer(request: dict) -> dict:
    method = METHODS[request["method"]]
    module = importlib.import_module(f"benchmarks.methods.{method.module}")
    posterior = Posterior(**request["posterior"])
    reference = posterior.read_reference()
    score = runpy.run_path(request["score"])["score"]
    job = Job(
        posterior,
        request["seed"],
        Path(request["builds"]),
        lambda draws, columns: bool(reference) and score(draws, columns, reference).nuts_grade,
    )
    if request["build_only"]:
        module.build(job)
        return {}
    outcome = module.run(job, **method.options)
    figures = {**outcome.figures, "megabytes": peak_megabytes()}
    if reference:
        result = score(outcome.draws, outcome.columns, reference)
        figures.update(result._asdict(), nuts_grade=result.nuts_grade, misleading=result.misleading)
    return figures


if __name__ == "__main__":
    serve(answer)
