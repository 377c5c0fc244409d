"""What the source says of where to look: each prior's range, and which variables may have modes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.language.declared import Declaration, Prior
from stanslr.targets.base import Target, Variable

STAN_RADIUS = 2.0  # Stan starts its chains uniformly within this of zero
_PLAIN_TYPES = ("real", "vector", "row_vector", "matrix")
_LOCATION_SCALE = ("normal", "cauchy", "student_t", "logistic", "double_exponential", "gumbel")
_HEAVY_TAILED = ("cauchy", "student_t", "mixture")
_VAGUE = 3.0  # a prior wider than this on the log scale says nothing of where to start
_PLAUSIBLE = 2.5  # prior widths
_PULLING = 0.7  # prior widths
_LONG = 10  # a variable with more elements could fit the data exactly, at a noise scale of zero


class _Range(NamedTuple):
    centre: float
    width: float
    beyond: float = 0.0


@dataclass(frozen=True)
class Priors:
    """By unconstrained coordinate. Where the prior is unknown, these are Stan's own starts."""

    centre: Floats
    width: Floats
    beyond: Floats  # how much higher a log's prior reaches, if it is too vague to move the centre
    is_transformed: Bools  # a log or a logit, in which a step of 1 is always a long one
    is_free_log: Bools  # of those and the scales that have no bound, the ones with no prior
    is_known: Bools
    is_flat: Bools
    is_proper: Bools  # by a prior that the source shows

    @classmethod
    def of(cls, target: Target, declarations: Mapping[str, Declaration]) -> Self:
        centre, width, beyond = np.zeros(target.dim), np.ones(target.dim), np.zeros(target.dim)
        transformed, scales, known, flat, proper = np.zeros((5, target.dim), bool)
        for variable in target.variables:
            if declared := declarations.get(variable.name):
                rows = variable.coordinates
                transformed[rows] = not is_unbounded(declared)
                is_lone_scale = "scale" in declared.roles and variable.size == 1
                scales[rows] = (is_lone_scale or not is_unbounded(declared)) and not declared.priors
                flat[rows] = not declared.priors
                proper[rows] = _is_proper(declared, variable.size)
                if declared.stan_type == "ordered":  # its least value, and then the logs of gaps
                    rows = slice(rows.start, rows.stop, variable.shape[-1] or 1)
                    transformed[rows] = scales[rows] = False
                if found := _range(declared):
                    centre[rows], width[rows], beyond[rows], known[rows] = *found, True
        return cls(centre, width, beyond, transformed, scales, known, flat, proper)

    def may_pull_at(self, point: Floats) -> Bools:
        """Whether each prior might pull hard enough here to make a mode of its own."""
        is_near = self.is_known & (np.abs(point - self.centre) < _PULLING * self.width)
        return np.asarray(~(self.is_flat | is_near))

    def plausible(self, point: Floats) -> Floats:
        """The nearest point that no known prior calls absurd."""
        reach = np.where(self.is_known, _PLAUSIBLE * self.width, np.inf)
        return np.asarray(point.clip(self.centre - reach, self.centre + reach))


def is_unbounded(declared: Declaration) -> bool:
    return declared.stan_type in _PLAIN_TYPES and not (declared.lower or declared.upper)


def is_latent(variable: Variable, declarations: Mapping[str, Declaration]) -> bool:
    """Whether a joint mode over it and its scales could lie far from any mass."""
    if not (declared := declarations.get(variable.name)):
        return variable.size > 1
    if declared.bound_parents or any(prior.scale_parents for prior in declared.priors):
        return True
    if declared.multiplies and is_unbounded(declared):
        return variable.size > 1
    others = [other for other in declarations.values() if other is not declared]
    return variable.size > _LONG and any(other.roles != {"location"} for other in others)


def is_nonlinear(variable: Variable, declarations: Mapping[str, Declaration]) -> bool:
    """Whether it could have modes anywhere. An effect times its own scale cannot."""
    if not (declared := declarations.get(variable.name)):
        return True
    if not declared.roles or declared.in_mixture or declared.roles & {"nonlinear", "nonconcave"}:
        return True
    return bool(signed_partners(declared, declarations))


def may_conflict(variable: Variable, declarations: Mapping[str, Declaration]) -> bool:
    """A heavy-tailed prior can keep a mode of its own, apart from that of the data."""
    declared = declarations.get(variable.name)
    priors = declared.priors if declared and is_unbounded(declared) else ()
    return any(prior.distribution in _HEAVY_TAILED for prior in priors)


def may_absorb_misfit(variable: Variable, declarations: Mapping[str, Declaration]) -> bool:
    """A scale or shape, of the data or of some effects, which can grow to excuse a poor fit."""
    declared = declarations.get(variable.name)
    if not declared or declared.stan_type not in _PLAIN_TYPES or is_latent(variable, declarations):
        return False
    return "scale" in declared.roles or (_is_positive(declared) and "factor" in declared.roles)


def signed_partners(declared: Declaration, declarations: Mapping[str, Declaration]) -> list[str]:
    """The factors that could change sign with this one, and leave their product as it was."""
    partners = [name for name in declared.multiplies if _is_signed(declarations[name])]
    return partners if _is_signed(declared) else []


def _is_signed(declared: Declaration) -> bool:
    return declared.stan_type in _PLAIN_TYPES and declared.lower not in ("0", "0.0")


def is_scale(variable: Variable, declarations: Mapping[str, Declaration]) -> bool:
    """With a prior of its own, which could disagree with the data."""
    if not (declared := declarations.get(variable.name)) or len(declared.priors) != 1:
        return False
    return _is_positive(declared) and bool(declared.roles & {"scale", "factor"})


def _is_proper(declared: Declaration, size: int) -> bool:
    """A vector's prior may cover only some of its elements."""
    if "corr" in declared.stan_type and all(
        p.distribution.startswith("lkj") for p in declared.priors
    ):
        return True
    if size == 1 and any(not prior.parents for prior in declared.priors):
        return not declared.in_mixture
    is_bounded = declared.stan_type == "simplex" or bool(declared.lower and declared.upper)
    families = {prior.distribution for prior in declared.priors}
    return bool(families) and (is_bounded or families == {"uniform"})


def _is_positive(declared: Declaration) -> bool:
    has_bounds = declared.lower in ("0", "0.0") and declared.upper is None
    return has_bounds and declared.stan_type in _PLAIN_TYPES


def _range(declared: Declaration) -> _Range | None:
    """It spans the priors, where each element has its own."""
    is_raw = is_unbounded(declared) or declared.stan_type == "ordered"
    if not (declared.priors and (is_raw or _is_positive(declared))):
        return None
    ranges = [
        None if None in prior.arguments else _raw_range(prior) if is_raw else _log_range(prior)
        for prior in declared.priors
    ]
    if not all(found and (is_raw or found.width <= _VAGUE) for found in ranges):
        return None
    centres, widths, beyond = np.array(ranges).T
    return _Range(centres.mean(), widths.max() + np.ptp(centres) / 2, beyond.max())


def _raw_range(prior: Prior) -> _Range | None:
    if prior.distribution == "std_normal":
        return _Range(0.0, 1.0)
    arguments = _numbers(prior)
    return _Range(*arguments[-2:]) if prior.distribution in _LOCATION_SCALE else None


def _log_range(prior: Prior) -> _Range | None:
    """Of a positive parameter's log. A prior that only limits its size is no guide above 1."""
    name, arguments = prior.distribution, _numbers(prior)
    if len(arguments) >= 2 and arguments[-1] > 0:
        first, second = arguments[-2:]
        if name == "lognormal":
            return _Range(first, second)
        if name in ("gamma", "inv_gamma") and first > 0:
            centre = math.log(first / second) * (1 if name == "gamma" else -1)
            return _Range(centre, math.sqrt(1 / first + 1 / first**2))
        if name in _LOCATION_SCALE:
            return _Range(math.log(first), second / first) if first > second else _small(second)
    return _small(1 / arguments[0]) if name == "exponential" and arguments[0] > 0 else None


def _small(size: float) -> _Range:
    typical = math.log(size) - 0.5
    return _Range(min(typical, 0.0), 1.0, max(typical, 0.0))


def _numbers(prior: Prior) -> list[float]:
    return [argument for argument in prior.arguments if argument is not None]
