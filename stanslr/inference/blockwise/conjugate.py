"""The exact posterior of a conjugate model, recognised from a handful of gradients.

Covered: independent variables in any of the families, a joint Gaussian, and a Gaussian whose
precision is linear in the statistics of one scale or covariance (normal-inverse-Gamma and
normal-inverse-Wishart).
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.blocks import BlockApproximation, BlockModel
from stanslr.approximation.blocks_reader import least_squares_inverse
from stanslr.families.base import ContinuousFamily
from stanslr.families.catalogue import catalogue
from stanslr.families.gaussian import Gaussian
from stanslr.families.noise import Noise
from stanslr.inference.batch import BatchSchedule
from stanslr.inference.blockwise.choice import Choice
from stanslr.inference.blockwise.estimators import ESTIMATORS
from stanslr.inference.blockwise.fit import Run
from stanslr.inference.blockwise.start import with_layout
from stanslr.inference.online import OnlineSchedule
from stanslr.inference.solution import Settings, Solution
from stanslr.language.declared import Declaration
from stanslr.structure.forms import BlockForm, describe
from stanslr.structure.forms_priors import GAUSSIAN, family_for, prior_name
from stanslr.structure.forms_python import declare
from stanslr.structure.forms_support import Space, space_of, support_of
from stanslr.structure.layout import Layout
from stanslr.structure.simplex import SIMPLEX_TRANSFORMS
from stanslr.targets.base import Target, Variable
from stanslr.targets.custom import PythonTarget

_ROUNDING = 1e-8  # relative to the gradients compared
_CHECK_DRAWS = 24
_EXACT = 1e-4  # the largest variance of log p - log q that counts as none
_MOST_LINKED_ENTRIES = 2_000_000
_ONLINE = OnlineSchedule(
    draws=4, c_mss=1e6, c_tol=1e-6, least_iterations=1, most_iterations=60, memory=1,
    averaging_iterations=1, step_offset=1.0,
)  # fmt: skip
_BATCH = BatchSchedule(least_draws=2, c_mss=1e6, c_tol=1e-6, most_iterations=60)


@np.errstate(all="ignore")
def fit_if_conjugate(
    target: Target,
    declarations: Mapping[str, Declaration],
    settings: Settings,
    rng: np.random.Generator,
) -> Solution | None:
    """The exact posterior, or None. Most other models are turned away within seven gradients."""
    declarations = declare(target) if isinstance(target, PythonTarget) else declarations
    point = np.cos(np.arange(target.dim) * 1.7 + 0.3) / 2
    forms = _recognise(target, declarations, point)
    if forms is None:
        return None
    if isinstance(settings.inits, Mapping):
        target.unconstrain(settings.inits, point)  # no start is needed, but a wrong one is an error
    try:
        located = _locate(target, forms, point, rng)
        if located is None:
            return None
        model, eta = located
        names = ["gradient" if model.children(i) else "analytic" for i in range(len(forms))]
        choices = [Choice(name, ESTIMATORS[name]) for name in names]
        run = Run(replace(settings, observer=None), rng, _ONLINE, _BATCH)
        optimum = run.optimize(model, choices, eta)
        points, log_q = BlockApproximation(model, optimum.eta).draw(_CHECK_DRAWS, rng)
    except np.linalg.LinAlgError:  # a posterior too nearly improper to read
        return None
    if not _is_exact(target.log_density(points) - log_q):
        return None
    if settings.observer is not None:
        for step in run.trace:
            settings.observer(step)
    structure = describe("conjugate", model.forms, target, declarations)
    return run.solution(model, choices, optimum, structure)


def _is_exact(residual: Floats) -> bool:
    """A few draws may lie where Stan's own arithmetic fails, as when a Beta variate rounds to 1."""
    finite = residual[np.isfinite(residual)]
    if len(finite) < len(residual) / 2:
        return False
    return bool(np.quantile(np.square(finite - np.median(finite)), 0.9) < _EXACT)


def _recognise(
    target: Target, declarations: Mapping[str, Declaration], point: Floats
) -> list[BlockForm] | None:
    """The blocks, if the gradient has a conjugate model's shape near `point`."""
    supports = {v: support_of(v, declarations.get(v.name)) for v in target.variables if v.size}
    if "constrained" in supports.values():
        return None
    real = [variable for variable, support in supports.items() if support == "real"]
    others = [variable for variable in supports if variable not in real]
    in_real = np.zeros(target.dim, bool)
    for variable in real:
        in_real[variable.coordinates] = True
    moves = np.sin(np.outer([0, 2.1, 3.4, 5.9], np.arange(1, target.dim + 1)))
    if real:
        line = np.array([[0], [-1], [2]]) * moves[1] * in_real
        values, gradients = target.evaluate(point + line)
        along = gradients[:, in_real]
        if not np.isfinite(values).all() or not _agree(
            2 * along[1] + along[2], 3 * along[0], along
        ):
            return None
    forms: list[BlockForm] = []
    linked = False
    if others:
        points = point + moves * ~in_real
        values, gradients = target.evaluate(points)
        if not np.isfinite(values).all():
            return None
        for variable in others:
            form = _matching_form(target, variable, declarations[variable.name], points, gradients)
            if form is None:
                return None
            forms.append(form)
        across = gradients[:, in_real]
        linked = not _agree(across, across[:1], across)
        if linked and not _may_link(forms, across):
            return None
    if real:
        names = tuple(variable.name for variable in real)
        links = (forms[0].name,) if linked else ()
        gaussian = BlockForm("+".join(names), names, np.flatnonzero(in_real), GAUSSIAN, Space())
        forms.append(replace(gaussian, interactions=links, conjugate_link=linked))
    return forms


def _may_link(forms: list[BlockForm], gradients: Floats) -> bool:
    """One covariance, or one scale that only rescales the Gaussian's gradient."""
    (form, *rest), size = forms, gradients.shape[1]
    width = form.space.width
    if rest or len(form.coordinates) > width or width * size**2 > _MOST_LINKED_ENTRIES:
        return False
    directions = gradients / np.abs(gradients).max(axis=1, keepdims=True)
    return width > 1 or _agree(directions, directions[:1], directions)


def _agree(a: Floats, b: Floats, sizes: Floats) -> bool:
    return bool((np.abs(a - b) <= _ROUNDING * np.abs(sizes).max(axis=0)).all())


def _matching_form(
    target: Target, variable: Variable, declaration: Declaration, points: Floats, gradients: Floats
) -> BlockForm | None:
    """The first family, the prior's before the rest, whose statistics explain the gradients."""
    support, space = support_of(variable, declaration), space_of(target, variable, declaration)
    if support == "simplex" and space.transform not in SIMPLEX_TRANSFORMS:
        return None
    families = catalogue()
    first = family_for(prior_name(declaration), support, families)
    shape = (len(points), variable.size // space.width, space.width)
    u, slopes = (a[:, variable.coordinates].reshape(shape) for a in (points, gradients))
    for name in sorted(families, key=lambda name: name != first):
        kind = families[name]
        if support not in kind.supports or "real" in kind.supports:
            continue
        family = kind(space)
        if not isinstance(family, ContinuousFamily):
            continue
        inverse = least_squares_inverse(family.jacobian(u), np.ones(shape[1:]))
        natural = np.einsum("ckpd,pcd->ck", inverse, slopes - family.base_gradient(u))
        sizes = np.abs(slopes).max(axis=2, keepdims=True) + 1
        if _agree(family.gradient(natural[None].repeat(len(u), 0), u), slopes, sizes):
            coordinates: Ints = np.arange(variable.start, variable.start + variable.size)
            return BlockForm(variable.name, (variable.name,), coordinates, name, space)
    return None


def _locate(
    target: Target, forms: list[BlockForm], point: Floats, rng: np.random.Generator
) -> tuple[BlockModel, Floats] | None:
    """Move the anchor to the posterior's centre, where the probes are most precise."""
    anchor, scale = point.copy(), np.ones(target.dim)
    forms = [_laid_out(form, target, anchor, scale, rng) for form in forms]
    for _ in range(2):
        model = BlockModel(target, forms, anchor, scale)
        anchor, scale = anchor.copy(), scale.copy()
        for block in reversed(model.blocks):  # the Gaussian first: its mean needs no scale
            natural = block.reader.read(target, anchor[None])
            if not block.is_proper(natural[0]).all():
                return None
            block.place(anchor[None], block.family.centre(natural))
            if isinstance(block.family, Gaussian) and not block.family.is_joint:
                spread = np.sqrt(block.family.variance(natural))
            else:
                spread = block.family.draw(natural.repeat(8, axis=0), Noise(rng)).std(axis=0)
            scale[block.coordinates] = spread.ravel()
        if forms[-1].conjugate_link and not _mean_is_fixed(target, forms, anchor, scale):
            return None
    model = BlockModel(target, forms, anchor, scale)
    eta = model.zeros()
    for block, own in zip(model.blocks, model.split(eta), strict=True):
        points = np.tile(anchor, (2 * block.n_features - 1, 1))
        spread = rng.uniform(-1, 1, (len(points), len(block.given)))
        points[:, block.given] += spread * scale[block.given].clip(max=1)
        read = block.reader.read(target, points).reshape(len(points), -1)
        if not np.isfinite(read).all():
            return None
        own[:] = np.linalg.lstsq(block.features(points), read)[0].reshape(own.shape)
        if not block.is_proper(own[0]).all():
            return None
    return model, eta


def _laid_out(
    form: BlockForm, target: Target, point: Floats, scale: Floats, rng: np.random.Generator
) -> BlockForm:
    """A small Gaussian is taken as dense, since raw units can hide a coupling from the probes."""
    if form.family == GAUSSIAN and 1 < len(form.coordinates) <= 30:
        dense = Space(layout=Layout.dense(len(form.coordinates)))
        return replace(form, family="dense_gaussian", space=dense)
    return with_layout(form, target, point, scale, rng)


def _mean_is_fixed(target: Target, forms: list[BlockForm], anchor: Floats, scale: Floats) -> bool:
    """Whether the Gaussian's mode stays put when its scale moves, as conjugacy requires."""
    moved, gaussian = anchor.copy(), forms[-1].coordinates
    moved[forms[0].coordinates] += scale[forms[0].coordinates].clip(max=1)
    return bool(np.abs(target.evaluate_one(moved)[1] * scale)[gaussian].max() < 1e-3)
