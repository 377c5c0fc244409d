"""The methods that are compared. Each takes a `Job` and returns an `Outcome`."""

import shutil
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

from benchmarks.case import Case
from benchmarks.measure import Job, Outcome
from benchmarks.methods import advi, low_rank, mixed_models, nuts, ours
from stanslr.targets.compiled import can_compile
from stanslr.validation.samplers import cmdstan_is_installed


class Method(NamedTuple):
    label: str
    run: Callable[[Job], Outcome]
    ours: bool = False  # a peer runs on the first seed only
    installed: Callable[[], object] = lambda: True
    applies: Callable[[Case], bool] = lambda case: True


def _ours(label: str, backend: str, refine: str | None) -> Method:
    run = partial(ours.run, backend=backend, refine=refine)
    return Method(label, run, True, can_compile if backend == "compiled" else lambda: True)


def _has_reference(case: Case) -> bool:
    return case.truth is None


METHODS = {
    "stanslr": _ours("stanslr", "embedded", None),
    "refined": _ours('stanslr, refine="auto"', "embedded", "auto"),
    "compiled": _ours("stanslr, compiled", "compiled", None),
    "compiled-refined": _ours('stanslr, compiled, refine="auto"', "compiled", "auto"),
    "nuts": Method("NUTS", nuts.run, applies=_has_reference),
    "advi": Method("mean-field ADVI", advi.run, False, cmdstan_is_installed, _has_reference),
    "nutpie": Method(
        "nutpie, low rank",
        low_rank.run,
        installed=lambda: find_spec("nutpie") and can_compile(),
        applies=_has_reference,
    ),
    "glmmtmb": Method(
        "glmmTMB",
        mixed_models.run_glmmtmb,
        installed=lambda: shutil.which("Rscript"),
        applies=mixed_models.is_crossed,
    ),
    "gpboost": Method(
        "GPBoost",
        mixed_models.run_gpboost,
        installed=lambda: find_spec("gpboost"),
        applies=mixed_models.is_crossed,
    ),
}
