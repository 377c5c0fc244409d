"""A study's reference, from a long run of NUTS on its twin, and how default NUTS fares on it."""

import hashlib
from pathlib import Path
from typing import Any

import stanio

import stanslr
from benchmarks import chains
from benchmarks.caching import remembered
from benchmarks.isolation import isolated
from benchmarks.measure import timed
from benchmarks.ordinary import Study
from benchmarks.ordinary.pieces import Piece
from benchmarks.references import Reference, summary_of

# Tried in turn: the draws of a chain, and the acceptance rate.
_RUNS = (3000, 0.95), (10_000, 0.99)
_CAP = 120  # CPU seconds
# Stricter than for other references, since these judge the ends of 95% intervals.
_LEAST_ESS, _MOST_R_HAT, _MOST_DIVERGENT = 1500, 1.01, 0.001


def load(piece: Piece) -> stanslr.Model:
    return stanslr.Model(piece.code, piece.values, backend="embedded", threads=1)


def reference_of(study: Study, cache: Path) -> Reference:
    content = study.program.code + stanio.dump_stan_json(study.program.values)
    path = cache / "ordinary" / f"{hashlib.sha256(content.encode()).hexdigest()[:16]}.json"
    return dict(remembered(path, lambda: _within_the_cap(study)))


def _within_the_cap(study: Study) -> Reference:
    """Flat priors make a few studies improper, and NUTS then takes hours to say so."""
    status, answer = isolated(_by_nuts, study, cap=_CAP)
    return dict(answer) if status == "ok" else {"checks": None}


def is_trusted(reference: Reference) -> bool:
    if not (checks := reference["checks"]):
        return False
    has_mixed = checks["least_ess"] >= _LEAST_ESS and checks["worst_rhat"] <= _MOST_R_HAT
    return bool(has_mixed and checks["divergent_share"] <= _MOST_DIVERGENT)


def _by_nuts(study: Study) -> Reference:
    target: Any = load(study.program)._target
    with timed() as cost:
        run = chains.sample_nuts(target, seed=1)
    health = chains.health_of(run, chains.parameter_names(target))
    default = {"cpu_seconds": cost["cpu"], "gradients": run.n_gradients, **health}
    twin: Any = load(study.twin)._target
    names = [name for name in twin.column_names() if name in set(target.column_names())]
    for draws, delta in _RUNS:
        run = chains.sample_nuts(twin, seed=2, warmup=500, draws=draws, delta=delta)
        values = chains.columns_of(run, names).reshape(-1, len(names))
        reference = summary_of(names, values, chains.health_of(run, names, draws))
        if is_trusted(reference):
            break
    return reference | {"default_nuts": default}
