"""From a target to a fitted q: the choice among the exact, default and user-set forms."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.top import Top
from stanslr.errors import InputError
from stanslr.inference import blockwise
from stanslr.inference.initial import find_initial
from stanslr.inference.rough import fit_roughly
from stanslr.inference.search import fit_hierarchical, tops_to_try
from stanslr.inference.solution import Finding, Settings, Solution
from stanslr.language.declared import Declaration
from stanslr.structure.analysis import analyze
from stanslr.structure.budget import TooCostlyError
from stanslr.structure.describe import describe
from stanslr.structure.description import Structure
from stanslr.targets.base import Target


def fit_approximation(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    if settings.optimizer not in (None, "online", "batch"):
        raise InputError(f'optimizer must be "online" or "batch", not {settings.optimizer!r}.')
    if not target.dim:
        return _without_parameters(settings)
    _keep_freed_memory()
    if blockwise.needs_blocks(target, settings):
        return blockwise.fit_blocks(target, declarations, settings, rng)
    if exact := _fit_exactly(target, declarations, settings, rng):
        return exact
    try:
        with np.errstate(all="ignore"):
            return fit_hierarchical(target, declarations, settings, rng)
    except TooCostlyError as cause:
        with np.errstate(all="ignore"):
            q = fit_roughly(target, find_initial(target, settings.inits, rng), rng)
        blocks = describe(target, declarations, q.top_coordinates, None, gaussian=True).blocks
        findings = (Finding("too costly", (), str(cause)),)
        return Solution(q, Structure("mean-field", blocks), "online", True, (), findings)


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
        initial = find_initial(target, None, rng)
        top = tops_to_try(target, declarations, initial)[0]
        if len(top) == target.dim:
            return describe(target, declarations, top, None, gaussian=False)
        try:
            found = analyze(target, top, initial.point, np.full(target.dim, initial.radius), rng)
        except TooCostlyError as cause:
            known = describe(target, declarations, top, None, gaussian=False)
            return replace(known, form="hierarchical", sparsity=str(cause))
    lower = (found.split, found.layout)
    return describe(target, declarations, top, lower, gaussian=found.quadratic)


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
