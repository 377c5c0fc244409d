"""Modes that differ by the sign of one factor of a product, which chains do not cross between."""

from collections.abc import Iterator, Mapping

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.engine.mean_field import adam, mode_given
from stanslr.inference.solution import Finding
from stanslr.language.declared import Declaration
from stanslr.structure.hierarchy import coordinates_of
from stanslr.targets.base import Target, Variable

_MOST_FACTORS = 3  # of one variable, each tried in turn
_BEYOND_ZERO = 2.0  # standard deviations of the draws; nearer than that, chains would cross
_NEGLIGIBLE_LOG_MASS = 5.0
_SIGNED_TYPES = ("real", "vector", "row_vector", "matrix")


def find_sign_modes(
    target: Target,
    declarations: Mapping[str, Declaration],
    draws: Floats,
    rng: np.random.Generator,
) -> tuple[Finding, ...]:
    """Negate a factor, let its loadings follow, and see whether a fit from there does as well."""
    signed = [v for v in target.variables if v.size and _is_signed(declarations.get(v.name))]
    names = {variable.name for variable in signed}
    factors = [v for v in signed if names & set(declarations[v.name].multiplies) - {v.name}]
    unbounded = [v for v in factors if declarations[v.name].lower is None]
    if not unbounded:
        return ()
    scores = max(unbounded, key=lambda variable: variable.size)
    held = coordinates_of(v for v in target.variables if v is scores or v not in factors)
    centre, sd = np.median(draws, axis=0), draws.std(axis=0)
    first_sd, own = float(np.quantile(sd, 0.1)), None
    for factor in _factors(scores):
        start = centre.copy()
        start[factor] *= -1
        bound, mean, _ = adam(target, mode_given(target, start, held), first_sd, rng)
        along = centre[factor] / np.square(sd[factor])
        if mean[factor] @ along < -_BEYOND_ZERO * np.std(draws[:, factor] @ along):
            own = adam(target, centre, first_sd, rng)[0] if own is None else own
            if bound > own - _NEGLIGIBLE_LOG_MASS - np.sqrt(target.dim):
                apart = factor[np.argsort(-np.abs(mean - centre)[factor] / sd[factor])[:3]]
                return (Finding("many modes", tuple(map(target.coordinate_name, apart))),)
    return ()


def _is_signed(declared: Declaration | None) -> bool:
    plain = declared is not None and declared.stan_type in _SIGNED_TYPES
    return plain and declared is not None and declared.lower not in ("0", "0.0")


def _factors(variable: Variable) -> Iterator[Ints]:
    """The whole variable, then each slice along its short axis, in either order of storage."""
    coordinates = coordinates_of([variable])
    yield coordinates
    if len(variable.shape) == 2 and 1 < (count := min(variable.shape)) <= _MOST_FACTORS:
        yield from coordinates.reshape(-1, count).T
        yield from coordinates.reshape(count, -1)
