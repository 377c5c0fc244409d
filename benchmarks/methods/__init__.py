"""The methods that are compared. Each takes a `Job` and returns an `Outcome`."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

from benchmarks.case import Case, is_dear
from benchmarks.measure import Job, Outcome
from benchmarks.methods import cmdstan, mixed_models, nuts, ours, samplers
from benchmarks.rows import Row
from stanslr.targets.compiled import can_compile

SLOW_NUTS = 5  # seconds on the embedded backend; below this nobody needs another method
LARGE = 200  # parameters, from which the compiled backend is measured too


class Method(NamedTuple):
    label: str
    run: Callable[[Job], Outcome]
    ours: bool = False  # a peer runs on the first seed only
    installed: Callable[[], object] = lambda: True
    # Given the case and its rows so far. What must compile runs only where a table uses it.
    applies: Callable[[Case, Sequence[Row]], bool] = lambda case, rows: True


def _is_not_for_scale(case: Case, rows: Sequence[Row]) -> bool:
    return case.truth is None


def _nuts_is_slow(case: Case, rows: Sequence[Row]) -> bool:
    times = [row.cpu for row in rows if row.method == "nuts" and row.cpu]
    return is_dear(case.suite) or (case.truth is None and all(cpu >= SLOW_NUTS for cpu in times))


def _is_large(case: Case, rows: Sequence[Row]) -> bool:
    return case.truth is None and all(row.dimension >= LARGE for row in rows if row.dimension)


def _is_dear(case: Case, rows: Sequence[Row]) -> bool:
    return is_dear(case.suite)


def _is_large_or_dear(case: Case, rows: Sequence[Row]) -> bool:
    return _is_large(case, rows) or is_dear(case.suite)


def _is_crossed(case: Case, rows: Sequence[Row]) -> bool:
    return mixed_models.is_crossed(case)


def _ours(label: str, backend: str = "embedded", threads: int = 1, **options: Any) -> Method:
    run = partial(ours.run, backend=backend, threads=threads, **options)
    if backend == "compiled":
        return Method(label, run, True, can_compile, _is_large_or_dear)
    return Method(label, run, True, applies=_is_dear) if threads > 1 else Method(label, run, True)


def _nutpie(label: str, low_rank: bool) -> Method:
    run = partial(samplers.run_nutpie, low_rank=low_rank)
    return Method(label, run, False, lambda: find_spec("nutpie") and can_compile(), _nuts_is_slow)


METHODS = {
    "stanslr": _ours("stanslr"),
    "refined": _ours('stanslr, refine="auto"', refine="auto"),
    "unrefined": _ours("stanslr, refine=None", refine=None),
    "threaded": _ours("stanslr, two threads", threads=2),
    "compiled": _ours("stanslr, compiled", "compiled"),
    "compiled-refined": _ours('stanslr, compiled, refine="auto"', "compiled", refine="auto"),
    "nuts": Method("NUTS", nuts.run, applies=_is_not_for_scale),
    "cmdstan": Method(
        "NUTS in CmdStan", cmdstan.run_nuts, False, cmdstan.is_installed, _nuts_is_slow
    ),
    "advi": Method("ADVI", cmdstan.run_advi, False, cmdstan.is_installed, _nuts_is_slow),
    "pathfinder": Method(
        "Pathfinder", cmdstan.run_pathfinder, False, cmdstan.is_installed, _nuts_is_slow
    ),
    "nutpie": _nutpie("nutpie, low rank", low_rank=True),
    "nutpie-diagonal": _nutpie("nutpie", low_rank=False),
    "walnutpie": Method(
        "walnutpie, embedded",
        samplers.run_walnutpie,
        False,
        lambda: find_spec("walnutpie"),
        _nuts_is_slow,
    ),
    "glmmtmb": Method(
        "glmmTMB", mixed_models.run_glmmtmb, False, lambda: shutil.which("Rscript"), _is_crossed
    ),
    "gpboost": Method(
        "GPBoost", mixed_models.run_gpboost, False, lambda: find_spec("gpboost"), _is_crossed
    ),
}
PEER_SAMPLERS = "nuts", "cmdstan", "nutpie-diagonal", "nutpie", "walnutpie"
