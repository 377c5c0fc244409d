"""From a target to judged draws: the choice among the exact, default and user-set forms."""

from collections.abc import Mapping

import numpy as np

from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.top import Top
from stanslr.engine.default import Judge, Outcome, first_structure, fit_default
from stanslr.errors import InputError
from stanslr.inference import blockwise
from stanslr.inference.solution import Settings, Solution
from stanslr.language.declared import Declaration
from stanslr.structure.description import Structure
from stanslr.targets.base import Target

MOST_EVALUATIONS = 50_000  # a small part of what NUTS spends on the models that need them all


def fit_approximation(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    judge: Judge,
    rng: np.random.Generator,
) -> Outcome:
    if settings.optimizer not in (None, "online", "batch"):
        raise InputError(f'optimizer must be "online" or "batch", not {settings.optimizer!r}.')
    if not target.dim:
        return judge(_without_parameters(settings), None)
    _keep_freed_memory()
    if blockwise.needs_blocks(target, settings):
        return judge(blockwise.fit_blocks(target, declarations, settings, rng), None)
    with target.limited_to(MOST_EVALUATIONS):
        if exact := _fit_exactly(target, declarations, settings, rng):
            return judge(exact, None)
        with np.errstate(all="ignore"):
            return fit_default(target, declarations, settings, judge, rng)


def analyze_structure(target: Target, declarations: Mapping[str, Declaration]) -> Structure:
    """The structure that a default fit tries first."""
    if not target.dim:
        return Structure("no parameters", ())
    rng = np.random.default_rng(0)
    if blockwise.needs_blocks(target, Settings()):
        return blockwise.describe_blocks(target, declarations)
    if exact := _fit_exactly(target, declarations, Settings(), rng):
        return exact.structure
    with np.errstate(all="ignore"):
        return first_structure(target, declarations, rng)


def _fit_exactly(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution | None:
    # Near any one of its modes, a mixture with distant parts looks conjugate.
    if any(declared.in_mixture for declared in declarations.values()):
        return None
    return blockwise.fit_if_conjugate(target, declarations, settings, rng)


def _keep_freed_memory() -> None:
    """Freeing one large untouched block makes glibc reuse temporaries, not fault them in anew."""
    np.empty(30_000_000, np.uint8)


def _without_parameters(settings: Settings) -> Solution:
    q = Hierarchical(np.empty(0, int), Top.empty(), None)
    return Solution(q, Structure("no parameters", ()), settings.optimizer or "online", True, ())
