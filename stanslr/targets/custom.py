"""Targets written in Python: any object with `parameters` and `log_density`.

docs/custom-targets.md gives the protocol.
"""

import copy
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from stanslr._arrays import Bools, Floats
from stanslr.errors import InputError
from stanslr.targets.base import Target, Variable, seconds_left

Values: TypeAlias = Mapping[str, Any]

_OPEN_INTERVALS = {"real": (-np.inf, np.inf), "positive": (0, np.inf), "unit": (0, 1)}
_SUPPORTS = (*_OPEN_INTERVALS, "binary", "categorical")
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class Parameter:
    """One entry of a model's `parameters`."""

    shape: tuple[int, ...] = ()
    support: str = "real"
    categories: int = 0
    prior: str | None = None
    parents: tuple[str, ...] = ()


def is_python_model(candidate: object) -> bool:
    """Whether the object means to follow the protocol; `PythonTarget` checks the rest."""
    return hasattr(candidate, "parameters") and hasattr(candidate, "log_density")


class PythonTarget(Target):
    """Gives a Python model Stan's transforms. Discrete coordinates hold 0, 1, ... as floats."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.parameters = _read_parameters(model.parameters)
        sizes = [math.prod(parameter.shape) for parameter in self.parameters.values()]
        self.dim = sum(sizes)
        self.variables = tuple(
            Variable(name, parameter.shape, sum(sizes[:index]), sizes[index])
            for index, (name, parameter) in enumerate(self.parameters.items())
        )
        self.is_discrete = any(parameter.categories for parameter in self.parameters.values())
        self.is_stream = hasattr(model, "minibatches")
        if self.is_stream != hasattr(model, "batch_log_density"):
            raise InputError("A streaming model needs both minibatches and batch_log_density.")
        self.has_gradient = hasattr(model, "gradient") and (
            not self.is_stream or hasattr(model, "batch_gradient")
        )
        self.expectations: Mapping[str, Callable[..., Any]] = getattr(model, "expectations", {})
        self.n_batches = sum(1 for _ in self._one_pass()) if self.is_stream else 0
        self._pass: Iterator[Any] = iter(())
        self._held: list[Any] | None = None  # the batches in use, or None for a whole pass

    def next_batch(self) -> None:
        """From now on let the next minibatch stand for all the data."""
        for _ in range(2):
            for batch in self._pass:
                self._held = [batch]
                return
            self._pass = self._one_pass()

    def use_all_batches(self) -> None:
        self._held, self._pass = None, iter(())

    def without_batches(self) -> "PythonTarget":
        """The terms of `log_density` alone, which no choice of minibatch changes."""
        if not self.is_stream:
            return self
        prior = copy.copy(self)
        prior._held = []
        return prior

    def log_density(self, points: Floats) -> Floats:
        return self._evaluate(points, with_gradient=False)[0]

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        if self.has_gradient:
            return self._evaluate(points, with_gradient=True)
        values, gradients = self.log_density(points), np.zeros(points.shape)

        def beside(step: Floats) -> Floats:
            """Not counted: a budget is in gradients, however they are had."""
            return self._evaluate(points + step, with_gradient=False, counted=False)[0]

        for variable in self.variables:
            if self.parameters[variable.name].categories:
                continue
            for index in range(variable.start, variable.start + variable.size):
                step = np.zeros(points.shape)
                step[:, index] = _DIFFERENCE_STEP * np.maximum(np.abs(points[:, index]), 1)
                with np.errstate(invalid="ignore"):
                    change = beside(step) - beside(-step)
                    gradients[:, index] = change / (2 * step[:, index])
        return _refuse_non_finite(values, gradients)

    def coordinate_name(self, index: int) -> str:
        variable = next(v for v in self.variables if index < v.start + v.size)
        return self.column_names([variable.name])[index - variable.start]

    def column_names(self, keep: Sequence[str] | None = None) -> tuple[str, ...]:
        return tuple(
            v.name + (f"[{','.join(str(i + 1) for i in reversed(index))}]" if index else "")
            for v in self._kept(keep)
            for index in np.ndindex(v.shape[::-1])
        )

    def constrain(self, points: Floats, seed: int, keep: Sequence[str] | None = None) -> Floats:
        seconds_left()
        values = self._transform(points)[0]
        return np.hstack([values[:, :0], *(values[:, v.coordinates] for v in self._kept(keep))])

    def unconstrain(self, values: Mapping[str, Any], fallback: Floats) -> Floats:
        point = fallback.copy()
        for variable in self._kept(list(values)):
            parameter, given = self.parameters[variable.name], np.asarray(values[variable.name])
            inverse = {"positive": np.log, "unit": special.logit}.get(parameter.support, np.array)
            with np.errstate(all="ignore"):
                u = inverse(given.ravel(order="F").astype(float))
            if given.shape != variable.shape or not self._holds(variable, given).all():
                raise InputError(
                    f"The initial value of {variable.name!r} must have shape {variable.shape} and "
                    f"lie in its support, {parameter.support}."
                )
            point[variable.coordinates] = u
        return point

    def _kept(self, keep: Sequence[str] | None) -> list[Variable]:
        if unknown := [name for name in keep or () if name not in self.parameters]:
            raise InputError(
                f"The model has no parameter {unknown[0]!r}. It has: {', '.join(self.parameters)}."
            )
        return [v for v in self.variables if keep is None or v.name in keep]

    def _one_pass(self) -> Iterator[Any]:
        count = 0
        for batch in self.model.minibatches():
            count += 1
            yield batch
        if not count or count != getattr(self, "n_batches", count):
            raise InputError(
                f"minibatches() gave {count} batches. Each call must start a fresh pass over the "
                "same data, with the same number of batches and at least one."
            )

    def _transform(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """x, dx/du, the log Jacobian and its gradient."""
        x, slope = points.astype(float), np.ones(points.shape)
        log_jacobian, gradient = np.zeros(len(points)), np.zeros(points.shape)
        for variable in self.variables:
            support, part = self.parameters[variable.name].support, variable.coordinates
            u = points[:, part]
            if support == "positive":
                x[:, part] = slope[:, part] = np.exp(u)
                log_jacobian += u.sum(axis=1)
                gradient[:, part] = 1
            elif support == "unit":
                x[:, part] = special.expit(u)
                slope[:, part] = x[:, part] * special.expit(-u)
                log_jacobian += (special.log_expit(u) + special.log_expit(-u)).sum(axis=1)
                gradient[:, part] = 1 - 2 * x[:, part]
        return x, slope, log_jacobian, gradient

    @np.errstate(all="ignore")
    def _evaluate(
        self, points: Floats, *, with_gradient: bool, counted: bool = True
    ) -> tuple[Floats, Floats]:
        x, slope, values, gradients = self._transform(points)
        for variable in self.variables:  # rounding, or a probe, can leave the support
            values[~self._holds(variable, x[:, variable.coordinates]).all(axis=1)] = -np.inf
        named = {int(row): self._named(x[row]) for row in np.flatnonzero(np.isfinite(values))}

        def add(density: str, gradient: str, weight: float, *batch: Any) -> None:
            self.n_evaluations += len(points) * counted
            for row, arguments in named.items():
                seconds_left()
                values[row] += weight * _number(getattr(self.model, density)(arguments, *batch))
                if with_gradient and np.isfinite(values[row]):
                    given = getattr(self.model, gradient)(arguments, *batch)
                    gradients[row] += weight * slope[row] * self._flat(given, complete=not batch)

        add("log_density", "gradient", 1)
        if self.is_stream:
            batches: Iterable[Any] = self._one_pass() if self._held is None else self._held
            weight = 1 if self._held is None else self.n_batches
            for batch in batches:
                add("batch_log_density", "batch_gradient", weight, batch)
        return _refuse_non_finite(values, gradients)

    def _holds(self, variable: Variable, x: Floats) -> Bools:
        """Whether each value lies in the variable's support."""
        parameter = self.parameters[variable.name]
        if parameter.categories:
            return np.asarray((x >= 0) & (x < parameter.categories) & (x == np.round(x)))
        low, high = _OPEN_INTERVALS[parameter.support]
        return (x > low) & (x < high)

    def _named(self, row: Floats) -> Values:
        row.flags.writeable = False  # a model that changed its argument would change our draws
        named = {}
        for variable in self.variables:
            part: Any = row[variable.coordinates].reshape(variable.shape, order="F")
            discrete = self.parameters[variable.name].categories
            named[variable.name] = (part.astype(int) if discrete else part)[()]
        return named

    def _flat(self, gradient: Values, *, complete: bool) -> Floats:
        """A minibatch's gradient may leave out the parameters that it does not involve."""
        flat = np.zeros(self.dim)
        if not isinstance(gradient, Mapping) or not gradient.keys() <= self.parameters.keys():
            raise InputError("A gradient must be a dict whose keys are the parameters' names.")
        for variable in self.variables:
            name = variable.name
            if self.parameters[name].categories or not (complete or name in gradient):
                continue
            if name not in gradient or np.shape(gradient[name]) != variable.shape:
                raise InputError(f"The gradient needs an entry {name!r} of shape {variable.shape}.")
            flat[variable.coordinates] = np.ravel(gradient[name], order="F")
        return flat


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(
            f"A log density must be one number, not {type(value).__name__} of shape "
            f"{np.shape(value)}. Sum its terms."
        ) from None


def _refuse_non_finite(values: Floats, gradients: Floats) -> tuple[Floats, Floats]:
    refused = ~(np.isfinite(values) & np.isfinite(gradients).all(axis=1))
    values[refused], gradients[refused] = -np.inf, 0
    return values, gradients


def _read_parameters(declared: object) -> dict[str, Parameter]:
    if not isinstance(declared, Mapping) or not declared:
        raise InputError('A model\'s parameters must be a dict such as {"mu": {"shape": 3}}.')
    parameters = {name: _read_parameter(name, entry) for name, entry in declared.items()}
    for name, parameter in parameters.items():
        if unknown := [parent for parent in parameter.parents if parent not in parameters]:
            raise InputError(f"The parent {unknown[0]!r} of {name!r} is not a parameter.")
    return parameters


def _read_parameter(name: object, entry: Any) -> Parameter:
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"The parameter name {name!r} must be an identifier, such as 'mu'.")
    try:
        given = Parameter(**entry)
        shape = tuple(operator.index(n) for n in np.atleast_1d(given.shape).tolist())
        categories = 2 if given.support == "binary" else operator.index(given.categories)
        parents = (given.parents,) if isinstance(given.parents, str) else tuple(given.parents)
    except TypeError:
        raise InputError(
            f"parameters[{name!r}] must be a dict with any of: shape (integers), support, "
            "categories (an integer), prior, parents (names)."
        ) from None
    if given.support not in _SUPPORTS:
        raise InputError(f"The support of {name!r} must be one of: {', '.join(_SUPPORTS)}.")
    if categories if given.support in _OPEN_INTERVALS else categories < 2:
        raise InputError(f"{name!r} needs both support='categorical' and categories of 2 or more.")
    if min(shape, default=0) < 0:
        raise InputError(f"The shape of {name!r} must not be negative.")
    return Parameter(shape, given.support, categories, given.prior, parents)
