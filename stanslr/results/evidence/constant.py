"""What must be added to a target's log density to make it log p(data, parameters)."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError, StanslrError, StanslrWarning
from stanslr.inputs.program import Program
from stanslr.language.cuts import GENERATED, without_blocks
from stanslr.language.parser import parse
from stanslr.language.reserved import user_names
from stanslr.language.syntax import Node, Tree, variables
from stanslr.results.evidence.priors import Parameter, Reading, read_program
from stanslr.results.evidence.probes import UNDERSTOOD, Probe, with_probes
from stanslr.results.evidence.rewrite import with_constants
from stanslr.results.evidence.terms import UnknownPriorError, unknown_term
from stanslr.targets.base import Target
from stanslr.targets.load import load_target
from stanslr.targets.stan import StanTarget

_NATS = 1e-4  # what may be lost to rounding and to solvers' tolerances, beside:
_RELATIVE = 1e-11
_SPREAD_POINTS, _SPREAD = 48, 2.0  # about zero, where a weak prior shows what it hides at the draws


def missing_constant(target: Target, points: Floats, *, as_written: bool) -> float:
    """It is measured at `points`, a few draws of the posterior, and must be the same at each.

    A prior is rescaled only once every other term is shown to be a prior or the likelihood. A
    target in Python is taken as it is.
    """
    if not isinstance(target, StanTarget):
        return 0.0
    if target.program is None:
        raise InputError(
            "The evidence needs the program's source, to restore the constants that ~ drops. "
            "Load the model from its .stan file."
        )
    if hasattr(target, "__wrapped__"):
        raise InputError("This fit was made with another version of Stan. Fit it again here.")
    code = without_blocks(target.program.code, GENERATED)
    if as_written or not target.dim:
        return _dropped(target, _Gauge(_load(target, code), [], points))
    reading = read_program(parse(code), target.empty_variables)
    probed = with_probes(reading)
    spread = np.random.default_rng(0).normal(0, _SPREAD, (_SPREAD_POINTS, target.dim))
    full = _load(target, probed.code)
    gauge = _Gauge(full, probed.probes, points)
    wide = _Gauge(full, probed.probes, np.vstack([points, spread]))
    if not np.isfinite(gauge.plain).all():
        raise UnknownPriorError(
            f"The priors could not be scaled to their bounds ({full.last_rejection()})."
        )
    constant = _dropped(target, gauge)
    bare = _bare_constants(reading, gauge, wide)
    _refuse_bounded_outputs(reading.tree, wide)
    shapes = {variable.name: variable.shape for variable in target.variables}
    for parameter in reading.parameters:
        _check_cover(parameter, gauge)
        log_mass = _log_mass(parameter, gauge)
        log_mass += _log_mass_of_type(parameter, shapes.get(parameter.user_name, (1,)))
        if not gauge.is_zero(log_mass):
            _require_unscaled(reading, parameter, bare)
        constant -= log_mass
    return constant


class _Gauge:
    """Reads the probes of a program at some points."""

    def __init__(self, full: Target, probes: list[Probe], points: Floats) -> None:
        self.full, self.probes, self.points = full, probes, points
        self.plain = self._log_density()
        self._allowed = _NATS + _RELATIVE * np.abs(self.plain)

    def inputs(self, *raised: Probe) -> Floats:
        settings = [float(probe in raised) for probe in self.probes]
        return np.hstack([self.points, np.tile(settings, (len(self.points), 1))])

    def read(self, *probes: Probe, given: Sequence[Probe] = ()) -> Floats:
        """What these probes add to those `given`. One that the program did not need adds zero."""
        if not any(probe in self.probes for probe in probes):
            return np.zeros(len(self.points))
        before = self._log_density(*given) if given else self.plain
        with np.errstate(invalid="ignore"):
            return self._log_density(*probes, *given) - before

    def is_zero(self, values: Floats | float) -> bool:
        return bool(np.all(np.abs(values) <= self._allowed))

    def is_constant(self, values: Floats) -> bool:
        return bool(np.isfinite(values).all()) and self.is_zero(values - np.median(values))

    def departs(self, values: Floats, constant: float) -> bool:
        """At any point where the program can be evaluated."""
        return bool(np.any(np.isfinite(values) & (np.abs(values - constant) > self._allowed)))

    def _log_density(self, *raised: Probe) -> Floats:
        return self.full.log_density(self.inputs(*raised))


def _load(target: StanTarget, code: str) -> Target:
    assert target.program is not None
    program = Program.from_code(with_constants(code), target.program.name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StanslrWarning)  # the fit has given them
            return load_target(program, target.data_json, backend=target.backend, seed=target.seed)
    except StanslrError as error:
        raise UnknownPriorError(
            f"The program could not be run with its constants restored. {error}\n"
        ) from error


def _dropped(target: Target, gauge: _Gauge) -> float:
    dropped = gauge.plain - target.log_density(gauge.points)
    if not gauge.is_constant(dropped):
        raise InputError(
            "The constants that ~ drops differ from one draw to another, so the fit is not of the "
            "model with them. This happens when a branch on parameters chooses between ~ "
            "statements. There, write target += with _lpdf or _lpmf, and fit again."
        )
    return float(np.median(dropped))


def _bare_constants(reading: Reading, gauge: _Gauge, wide: _Gauge) -> list[Node]:
    """Where the program adds a constant of unknown purpose. Any other unknown term is refused."""
    found = []
    for statement in reading.increments:
        rest = wide.read(("value", statement), given=[UNDERSTOOD])
        at_draws = rest[: len(gauge.points)]
        if not gauge.is_constant(at_draws) or wide.departs(rest, at_draws[0]):
            raise unknown_term(reading.tree, statement)
        if not gauge.is_zero(at_draws):
            found.append(statement)
    for probability in reading.censoring:
        values = gauge.read(("value", probability))
        if gauge.is_constant(values) and not gauge.is_zero(values):
            found.append(probability)
    return found


def _require_unscaled(reading: Reading, parameter: Parameter, bare: list[Node]) -> None:
    """Refuses to scale a prior that the program may have stated or scaled in its own way."""
    if bare:
        raise UnknownPriorError(
            f"Line {reading.tree.line(bare[0])} adds a constant, which may or may not scale the "
            f"prior of {parameter.name}."
        )
    if not parameter.priors and parameter.name in reading.in_own_densities:
        raise UnknownPriorError(
            f"{parameter.name} has no prior statement, and a density that the program defines may "
            "hold its prior. If a uniform prior was meant, state it."
        )


def _refuse_bounded_outputs(tree: Tree, wide: _Gauge) -> None:
    """A bound on a transformed parameter is mostly a check. One that can fail cuts the prior."""
    declared = variables(tree.statements("transformed parameters"))
    bounded = [user_names(v.text) for v in declared if v.declared.constraints]
    if not bounded:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StanslrWarning)
        values = wide.full.constrain(wide.inputs(), 0, bounded)
    if np.isnan(values).any():
        raise UnknownPriorError(
            f"The bounds of the transformed parameters ({', '.join(bounded)}) may cut off an "
            "unknown share of the prior."
        )


def _check_cover(parameter: Parameter, gauge: _Gauge) -> None:
    excess = gauge.read(("cover", parameter.name))
    if gauge.is_zero(excess):
        return
    if np.median(excess) < 0:
        raise UnknownPriorError(
            f"Some of {parameter.name} has no prior, or its prior is not added to target with "
            "these data. A flat prior is improper, and then the evidence is not defined: give "
            "each element a prior."
        )
    raise UnknownPriorError(
        f"Some of {parameter.name} has more than one prior, and the integral of their product is "
        "not known."
    )


def _log_mass(parameter: Parameter, gauge: _Gauge) -> float:
    """Of the prior as written, within the parameter's bounds."""
    name = parameter.name
    unscaled: list[Probe] = [("mass", name)]
    for prior in parameter.priors:
        mass: Probe = "mass", prior.density.node
        if prior.scaling is None:
            unscaled.append(mass)
        elif not gauge.is_zero(gauge.read(mass, ("value", prior.scaling))):
            raise UnknownPriorError(
                f"The program scales the prior of {name}, but not by its mass within the bounds."
            )
    measured = gauge.read(*unscaled)  # together, since they may be the parts of a mixture
    if not gauge.is_constant(measured):
        raise UnknownPriorError(
            f"The probability that {name} lies within its bounds depends on other parameters. If "
            f"{name} stands for censored data, that is as it should be, and the model needs no "
            "change. If a truncated prior was meant, the program lacks its normalizing term."
        )
    if parameter.bounding_data and not gauge.is_zero(measured):
        raise UnknownPriorError(
            f"A bound of {name} comes from the data ({min(parameter.bounding_data)}). "
            "It may be where the likelihood ends, and then it must not rescale the prior. If it "
            f"belongs to the prior, give {name} a prior that is truncated there with T[,]."
        )
    return float(np.median(measured))


def _log_mass_of_type(parameter: Parameter, shape: tuple[int, ...]) -> float:
    """The share of the prior that is in order, or the volume under a flat one."""
    kind, size = parameter.kind, shape[-1] if shape else 1
    if kind in ("ordered", "positive_ordered") or (kind == "simplex" and not parameter.priors):
        return -math.prod(shape[:-1]) * math.lgamma(size + (kind != "simplex"))
    if kind == "unit_vector":  # Stan gives its free coordinates a normal kernel
        return math.prod(shape) * math.log(2 * math.pi) / 2
    if kind == "corr_matrix" and not parameter.priors:  # Lewandowski, Kurowicka and Joe (2009)
        log_betas = (2 * math.lgamma((k + 1) / 2) - math.lgamma(k + 1) for k in range(1, size))
        volume = sum(k * (k * math.log(2) + b) for k, b in enumerate(log_betas, 1))
        return math.prod(shape[:-2]) * volume
    return 0.0
