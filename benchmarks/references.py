"""The right answer for a case: found ready, or made and cached.

A reference is a JSON object. `names` lists the parameters that vary, and `quantiles` has a row
for each of `scoring.LEVELS`. `tails`, if present, has one for 2.5% and one for 97.5%. `checks` is
the health of the run behind it, empty or absent for exact or published draws. `default_nuts` is
the cost and health of 4 chains of 1000 + 1000, or null.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import stanio

from benchmarks.caching import write_json
from benchmarks.case import Case
from benchmarks.chains import (
    columns_of,
    health_of,
    is_healthy,
    parameter_names,
    sample_nuts,
    varies,
)
from benchmarks.isolation import isolated
from benchmarks.measure import timed
from benchmarks.scoring import LEVELS, TAILS, dotted
from stanslr.inputs.program import read_program

Reference: TypeAlias = dict[str, Any]

_WANTED_ESS = 2000
_MOST_KEPT = 2500  # draws a chain; longer runs are thinned


def is_usable(reference: Reference | None) -> bool:
    if not reference or "quantiles" not in reference:
        return False
    return not reference.get("checks") or is_healthy(reference["checks"])


def find_reference(case: Case, folders: Sequence[Path], cache: Path) -> Reference | None:
    if case.exact:
        return summary_of(parameter_names(case.load()._target), case.exact(), {})
    for folder in (*folders, *case.beside):
        for path in (folder / f"{case.name}.reference.json", folder / f"{case.name}.json"):
            # NAME.json may as well be the data.
            if path.exists() and "quantiles" in (found := json.loads(path.read_text())):
                return dict(found)
    path = cache_path(case, cache, "references")
    return json.loads(path.read_text()) if path.exists() else None


def make_reference(case: Case, cache: Path, cap: int) -> Reference:
    """A failure is cached with its cap, so that only a larger cap tries again."""
    status, answer = isolated(_by_nuts, case, cap, cap=cap)
    reference = answer if status == "ok" else {"failure": status, "cap": cap, "error": answer}
    write_json(cache_path(case, cache, "references"), reference)
    return dict(reference)


def cache_path(case: Case, cache: Path, kind: str) -> Path:
    content = read_program(case.program).source + stanio.dump_stan_json(case.data())
    digest = hashlib.sha256(content.encode()).hexdigest()[:12]
    return cache / kind / f"{case.name}-{digest}.json"


def _by_nuts(case: Case, seconds: float) -> Reference:
    """Default NUTS, and then a longer and more careful run if that one is not enough."""
    target: Any = case.load()._target
    names = parameter_names(target)
    with timed() as cost:
        run = sample_nuts(target, seed=1)
    checks = health_of(run, names)
    default = {"cpu_seconds": cost["cpu"], "gradients": run.n_gradients, **checks}
    # A higher acceptance rate about doubles the cost of a draw; half of the time is kept spare.
    affordable = seconds / cost["cpu"] / 2 - 2
    if affordable >= 1 and (checks["least_ess"] < _WANTED_ESS or checks["divergent_share"]):
        if case.easier_program:
            easier = replace(case, program=case.easier_program).load()._target
            target = easier if set(names) <= set(easier.column_names()) else target
        wanted = max(2 * _WANTED_ESS / max(checks["least_ess"], 1), 2)
        draws = int(1000 * min(wanted, affordable, 100))
        thin = -(-draws // _MOST_KEPT)
        run = sample_nuts(target, seed=2, draws=draws, thin=thin, delta=case.delta)
        checks = health_of(run, names, draws)
    values = columns_of(run, names).reshape(-1, len(names))
    return summary_of(names, values, checks) | {"default_nuts": default}


def summary_of(names: Sequence[str], draws: np.ndarray, checks: dict[str, float]) -> Reference:
    kept = varies(draws)
    return {
        "names": [dotted(name) for name, keep in zip(names, kept, strict=True) if keep],
        "quantiles": np.quantile(draws[:, kept], LEVELS, axis=0).tolist(),
        "tails": np.quantile(draws[:, kept], TAILS, axis=0).tolist(),
        "checks": checks,
    }
