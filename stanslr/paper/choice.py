"""Which estimator each block gets: the user's, or the first in the paper's order that applies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stanslr.errors import InputError
from stanslr.paper.blocks import BlockModel
from stanslr.paper.estimators import ESTIMATORS, Estimator, supplied
from stanslr.paper.families.base import ContinuousFamily
from stanslr.paper.families.sparse_gaussian import SparseGaussian
from stanslr.paper.forms_request import check_name
from stanslr.targets.custom import PythonTarget

_HIGH_DIMENSION = 10
_CONJUGACY_TOLERANCE = 1e-6  # of the gradient's error, in standard deviations


@dataclass(frozen=True)
class Choice:
    name: str
    estimator: Estimator


def choose_estimators(
    model: BlockModel, request: str | Mapping[str, Any] | None, rng: np.random.Generator
) -> list[Choice]:
    """One name applies to every block that can use it; a mapping must suit each block it names."""
    index_of = {
        name: index for index, f in enumerate(model.forms) for name in (f.name, *f.variables)
    }
    named = dict(model.target.expectations) if isinstance(model.target, PythonTarget) else {}
    preferred = None
    if isinstance(request, Mapping):
        named |= request
    elif request is not None:
        check_name(request, ESTIMATORS, "estimator")
        named, preferred = named if request == "analytic" else {}, request
    for name in named:
        check_name(name, index_of, "block for an estimator")
    wanted = {index_of[name]: value for name, value in named.items()}
    choices = [
        _named(model, index, wanted[index], rng)
        if index in wanted
        else _automatic(model, index, preferred, rng)
        for index in range(len(model.blocks))
    ]
    if preferred and all(choice.name != preferred for choice in choices):
        _named(model, len(choices) - 1, preferred, rng)
    return choices


def _automatic(
    model: BlockModel, index: int, preferred: str | None, rng: np.random.Generator
) -> Choice:
    block, target = model.blocks[index], model.target
    order = list(ESTIMATORS)
    if block.form.space.categories:
        order = ["covariance"]
    elif isinstance(target, PythonTarget) and not target.has_gradient:
        order = ["analytic", "covariance"]
    elif model.children(index) and len(block.coordinates) <= _HIGH_DIMENSION:
        order.remove("hessian")
    order = [preferred, *order] if preferred else order
    name = next(name for name in order if not _obstacle(model, index, name, rng))
    return Choice(name, ESTIMATORS[name])


def _named(model: BlockModel, index: int, wanted: Any, rng: np.random.Generator) -> Choice:
    form = model.forms[index]
    if callable(wanted):
        if model.children(index) or len(form.variables) > 1 or not _is_plain_gaussian(model, index):
            raise InputError(
                f"An expectation cannot be supplied for {form.name!r}: it needs a Gaussian block "
                "of one unconstrained variable, on which no other block depends."
            )
        return Choice("analytic", partial(supplied, wanted))
    check_name(wanted, ESTIMATORS, "estimator")
    if obstacle := _obstacle(model, index, wanted, rng):
        raise InputError(
            f"The {wanted} estimator does not suit {form.name!r}: {obstacle}. "
            "Leave the choice to stanslr, or name another."
        )
    return Choice(wanted, ESTIMATORS[wanted])


def _obstacle(model: BlockModel, index: int, name: str, rng: np.random.Generator) -> str | None:
    block = model.blocks[index]
    discrete = bool(block.form.space.categories)
    if name == "analytic" and model.children(index):
        return "other blocks depend on it"
    if name == "analytic" and not discrete and not _is_conjugate(model, index, rng):
        return f"the density is not conjugate to its family, {block.form.family}"
    if name == "hessian" and not block.family.is_gaussian:
        return f"its family, {block.form.family}, is not Gaussian"
    if name == "hessian" and any(block.form.name in form.interactions for form in model.forms):
        return "other blocks have interaction terms in it"
    if name == "gradient" and discrete:
        return "it is discrete"
    return None


def _is_conjugate(model: BlockModel, index: int, rng: np.random.Generator) -> bool:
    """Whether the η that the probes give predicts the gradient elsewhere."""
    block = model.blocks[index]
    assert isinstance(block.family, ContinuousFamily | SparseGaussian)
    continuous = np.ones(model.target.dim, bool)
    for form in model.forms:
        continuous[form.coordinates] = not form.space.categories
    points = model.anchor + continuous * model.scale * rng.uniform(-1, 1, (3, model.target.dim))
    spread = rng.uniform(-3, 3, (3, len(block.coordinates))) * block.reader.scale.ravel()
    points[:, block.coordinates] = model.anchor[block.coordinates] + spread
    natural = block.reader.read(model.target, points)
    predicted = block.family.gradient(natural, block.values(points)).reshape(3, -1)
    actual = model.target.evaluate(points)[1][:, block.coordinates]
    units = block.reader.scale.ravel()
    allowed = _CONJUGACY_TOLERANCE * (1 + np.abs(actual * units))
    return bool((np.abs(predicted - actual) * units <= allowed).all())


def _is_plain_gaussian(model: BlockModel, index: int) -> bool:
    block = model.blocks[index]
    if not block.family.is_gaussian:
        return False
    values = model.target.constrain(model.anchor[None], 0, block.form.variables)[0]
    return np.array_equal(np.sort(values), np.sort(model.anchor[block.coordinates]))
