"""From initial values for some or all parameters to an unconstrained point."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.errors import InputError, StanslrWarning
from stanslr.inputs import values
from stanslr.targets import messages
from stanslr.targets.host import StanError
from stanslr.targets.instance import Instance
from stanslr.targets.names import Run, read_runs

_MOST_SOLVED = 500


def unconstrain(
    instance: Instance, given: Mapping[str, Any], fallback: Floats, others: Collection[str]
) -> Floats:
    """`others` are the program's other variables, whose values are ignored as Stan does."""
    runs, free = read_runs(instance.names(False, False)), read_runs(instance.free_names())
    unknown = [n for n in given if n not in runs and n not in others and not n.endswith("__")]
    if unknown:
        warnings.warn(
            f"The initial values for {', '.join(unknown)} were not used: "
            f"the parameters are {', '.join(runs) or 'none'}.",
            StanslrWarning,
            stacklevel=3,
        )
    point = np.array(fallback, dtype=float)
    try:
        wanted = {name: _flatten(run, given[name]) for name, run in runs.items() if name in given}
        if not _place_all(instance, point, list(wanted.values()), len(runs)):
            # In order, since bounds may depend on earlier parameters.
            for name in (name for name in wanted if name in free):
                span = free[name].span
                point[span] = _place(instance, point, runs[name], span, wanted[name])
    except (InputError, StanError) as error:
        raise InputError(f"Initial values: {messages.plain(None, str(error))}") from None
    return point


def _place_all(instance: Instance, point: Floats, wanted: list[Floats], count: int) -> bool:
    """The quick way, for a full and valid set of values. It cannot name one at fault."""
    if not wanted or len(wanted) < count:
        return False
    trial = np.empty((1, len(point)))
    (failed,) = instance.unconstrain(np.concatenate(wanted)[np.newaxis], trial)
    if failed or not np.isfinite(trial).all():
        return False
    point[:] = trial[0]
    return True


def _constrained(instance: Instance, point: Floats) -> Floats:
    flat = np.empty((1, instance.width(False, False)))
    if failed := instance.constrain(point[np.newaxis], flat, False, None):
        raise StanError(failed[0])
    return flat.ravel()


def _place(instance: Instance, point: Floats, run: Run, span: slice, wanted: Floats) -> Floats:
    """One parameter's free coordinates, with those before it as they are in `point`."""
    trial = np.where(point == 0, 1e-100, point)  # a unit vector has no value at zero
    trial[span.start :] = 0.5
    start, flat = trial.copy(), _constrained(instance, trial)
    flat[run.span] = wanted
    try:
        instance.call("param_unconstrain", flat, trial)
    except StanError as error:
        # The fault may lie with a later parameter, whose bounds have just moved.
        solved = _solve(instance, start, run, span, wanted)
        if solved is None:
            reason = messages.plain(None, str(error))
            raise InputError(f"{run.name} breaks its constraint: {reason}") from None
        return solved
    if not np.isfinite(trial[span]).all():
        raise InputError(f"{run.name} must be finite and strictly inside its bounds.")
    return trial[span]


def _solve(
    instance: Instance, point: Floats, run: Run, span: slice, wanted: Floats
) -> Floats | None:
    """Invert the parameter's own transform numerically."""
    from scipy.optimize import least_squares

    if run.size > _MOST_SOLVED or not np.isfinite(wanted).all():
        return None
    trial = point.copy()

    def miss(free: Floats) -> Floats:
        trial[span] = free
        try:
            found = _constrained(instance, trial)[run.span]
        except StanError:
            return np.full(run.size, np.inf)
        return np.arcsinh(found) - np.arcsinh(wanted)

    with np.errstate(all="ignore"):
        result = least_squares(miss, point[span], xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=100)
    return np.array(result.x) if np.abs(result.fun).max() < 1e-9 else None


def _flatten(run: Run, value: Any) -> Floats:
    """A value in the order of Stan's columns: first index fastest."""
    if run.is_tuple:
        return np.array([_pick(run.name, value, entry) for entry in run.text.split(",")])
    if run.is_complex:
        array = values.as_complex(run.name, value, len(run.shape))
        return values.fit_shape(run.name, array, run.shape).flatten("F").view(float)
    array = values.as_numbers(run.name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{run.name} is real, but its value is complex.")
    return values.fit_shape(run.name, array, run.shape).astype(float).ravel("F")


def _pick(name: str, value: Any, entry: str) -> float:
    """The number that a flat name such as `t.2:1.3` points to."""
    try:
        for level, part in enumerate(entry.split(":")):
            member, *indices = part.split(".")
            if level:
                value = values.tuple_members(name, value)[int(member) - 1]
            for index in indices:
                if index.isdigit():
                    value = value[int(index) - 1]
                else:
                    value = getattr(values.as_complex(name, value, 0), index)
        return float(value)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{name} does not have the declared form at {entry}.") from None
