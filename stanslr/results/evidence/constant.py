"""What must be added to a target's log density to make it log p(data, parameters)."""

import math
import warnings

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError, StanslrError, StanslrWarning
from stanslr.inputs.program import Program
from stanslr.results.evidence.priors import AS_WRITTEN, Parameter, read_parameters
from stanslr.results.evidence.rewrite import with_constants, with_probes
from stanslr.targets.base import Target
from stanslr.targets.load import load_target
from stanslr.targets.stan import StanTarget

_NATS = 1e-4  # what may be lost to rounding and to solvers' tolerances, beside:
_RELATIVE = 1e-11


def missing_constant(target: Target, points: Floats, *, as_written: bool) -> float:
    """It is measured at `points`, a few draws of the posterior, and must be the same at each.

    A target in Python is taken as it is.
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
    parameters = [] if as_written else read_parameters(target.program.code, target.empty_variables)
    full = _load(target, with_constants(with_probes(target.program.code, parameters)))

    def evaluate(probe: int | None = None) -> Floats:
        probes = np.zeros((len(points), full.dim - target.dim))
        if probe is not None:
            probes[:, probe] = 1.0
        return full.log_density(np.hstack([points, probes]))

    plain = evaluate()
    allowed = _NATS + _RELATIVE * float(np.abs(plain).max())
    if not np.isfinite(plain).all():
        raise InputError(
            f"The priors could not be scaled to their bounds ({full.last_rejection()}). "
            f"{AS_WRITTEN}"
        )
    dropped = plain - target.log_density(points)
    if not np.ptp(dropped) <= allowed:
        raise InputError(
            "The constants that ~ drops differ from one draw to another, so the fit is not of the "
            "model with them. This happens when a branch on parameters chooses between ~ "
            "statements. There, write target += with _lpdf or _lpmf, and fit again."
        )
    constant = float(np.median(dropped))
    shapes = {variable.name: variable.shape for variable in target.variables}
    for i, parameter in enumerate(parameters):
        _check_cover(parameter, evaluate(2 * i) - plain, allowed)
        constant -= _log_mass(parameter, evaluate(2 * i + 1) - plain, allowed)
        constant -= _log_mass_of_type(parameter, shapes.get(parameter.user_name, (1,)))
    return constant


def _load(target: StanTarget, code: str) -> Target:
    assert target.program is not None
    program = Program.from_code(code, target.program.name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StanslrWarning)  # the fit has given them
            return load_target(program, target.data_json, backend=target.backend, seed=target.seed)
    except StanslrError as error:
        raise InputError(
            f"The program could not be run with its constants restored. {error}\n{AS_WRITTEN}"
        ) from error


def _check_cover(parameter: Parameter, excess: Floats, allowed: float) -> None:
    name = parameter.user_name
    if np.median(excess) < -allowed:
        raise InputError(
            f"Some of {name} has no prior, or its prior is not added to target with these data. "
            "A flat prior is improper, and then the evidence is not defined. Give each element "
            f"one. {AS_WRITTEN}"
        )
    if not np.all(np.abs(excess) <= allowed):
        raise InputError(
            f"Some of {name} has more than one prior, and their product does not integrate to "
            f"one. Give each element one. {AS_WRITTEN}"
        )


def _log_mass(parameter: Parameter, measured: Floats, allowed: float) -> float:
    """Of the prior as written, within the parameter's bounds."""
    if not np.ptp(measured) <= allowed:
        mend = "Truncate the prior with T[,]" if parameter.priors else "Give it a uniform prior"
        raise InputError(
            f"The mass of the prior of {parameter.user_name} within its bounds depends on other "
            f"parameters, so the joint prior does not integrate to one. {mend}, and fit again. "
            f"{AS_WRITTEN}"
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
