"""Where the block engine starts: a point in the posterior's bulk, and each block's η there."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.blocks import BlockApproximation, BlockModel
from stanslr.approximation.blocks_reader import section
from stanslr.approximation.laplace import Newton
from stanslr.errors import FitError, InputError
from stanslr.families.catalogue import catalogue
from stanslr.families.gaussian import Gaussian
from stanslr.inference.initial import Initial
from stanslr.language.declared import Declaration
from stanslr.structure.forms import BlockForm
from stanslr.structure.forms_priors import GAUSSIAN
from stanslr.structure.forms_support import Space
from stanslr.structure.layout import Layout, arrange
from stanslr.structure.sparsity import probe_pattern
from stanslr.targets.base import Target

_SWEEPS = 6
_MOST_NEWTON_STEPS = 60
_MOST_ENTRIES = 10_000_000
_SCALE_DRAWS = 100


def find_anchor(
    target: Target,
    declarations: Mapping[str, Declaration],
    initial: Initial,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """A typical point and a scale for each coordinate, by a few Gibbs-like sweeps.

    A hierarchy's joint mode lies at scale zero, so each level is set to its conditional mode
    and then shaken by its conditional spread before the level above sees it.
    """
    point, scale = initial.point.copy(), np.full(target.dim, initial.radius)
    levels = []
    for members in _levels(target, declarations):
        layout = probe_layout(target, members, point, scale, rng)
        levels.append((members[layout.order], Newton(layout, scale[members])))
    for members, newton in levels * (_SWEEPS if len(levels) > 1 else 1):
        held = section(target, members, point[None])
        found = newton.solve(held, point[None, members], 0.1, _MOST_NEWTON_STEPS)
        values, gradients = held.evaluate(found.mean[None])
        if not np.isfinite(values[0, 0]):
            continue
        newton.measure(held, found.mean, gradients[0], newton.scale[None])
        point[members], scale[members] = found.mean[0], newton.scale
        if members is not levels[-1][0]:
            shaken = found.mean + found.factor.correlate(rng.standard_normal(gradients.shape))
            if held.log_density(shaken)[0, 0] > values[0, 0] - 10 * len(members):
                point[members] = shaken[0, 0]
    return point, scale


def probe_layout(
    target: Target, coordinates: Ints, point: Floats, scale: Floats, rng: np.random.Generator
) -> Layout:
    """The layout of the Hessian in these coordinates."""
    held, size = section(target, coordinates, point[None]), len(coordinates)

    def density(latents: Floats) -> tuple[Floats, Floats]:
        values, gradients = held.evaluate(latents[None])
        return values[0], gradients[0]

    pattern = probe_pattern(density, point[coordinates], scale[coordinates], rng)
    if not len(pattern.rows) and not len(pattern.hubs):
        return Layout(np.arange(size), np.ones((size, 1), bool))
    layout = arrange(pattern)
    if layout.n_entries > _MOST_ENTRIES:
        raise FitError(
            f"The Hessian is too full for a block of q ({layout}). Leave out structure=, or "
            "write the model so that each latent meets only a few others."
        )
    return layout


def with_layout(
    form: BlockForm, target: Target, point: Floats, scale: Floats, rng: np.random.Generator
) -> BlockForm:
    """Give a Gaussian block its Hessian's layout, and settle which Gaussian it is."""
    if form.family != GAUSSIAN and not catalogue()[form.family].is_gaussian:
        return form
    family, size = form.family, len(form.coordinates)
    if family != "dense_gaussian":
        layout = probe_layout(target, form.coordinates, point, scale, rng)
    elif size**2 <= _MOST_ENTRIES:
        layout = Layout.dense(size)
    else:
        raise InputError(
            f"{form.name!r} has {size} coordinates, too many for dense_gaussian. Choose 'gaussian'."
        )
    if family == GAUSSIAN:
        coupled = "sparse_gaussian" if layout.n_band else "dense_gaussian"
        family = coupled if layout.n_colours > 1 else "diagonal_gaussian"
    coordinates = form.coordinates[layout.order]
    return replace(form, family=family, coordinates=coordinates, space=Space(layout=layout))


def conditional_posteriors(model: BlockModel) -> Floats:
    """η from each block's density with all else at the anchor, or weakly informative."""
    eta = model.zeros()
    for block, own in zip(model.blocks, model.split(eta), strict=True):
        family, natural = block.family, block.reader.read(model.target, model.anchor[None])[0]
        fallback = family.weakly_informative()
        if isinstance(family, Gaussian):
            zero = np.zeros((1, *block.origin.shape))
            entries = family.diagonal_entries(block.scale[None] ** -2.0)
            fallback = family.from_curvature(zero, zero, entries)[0]
        if block.form.space.categories:  # q must be able to draw what it has yet to learn about
            natural = natural.clip(-3, 3)
        own[0] = np.where(block.is_proper(natural)[:, None], natural, fallback)
    return eta


def move_anchor(
    model: BlockModel, eta: Floats, forms: list[BlockForm], rng: np.random.Generator
) -> tuple[BlockModel, Floats]:
    """A model of `forms`, anchored and scaled by this q, and the η that carries it over."""
    points = BlockApproximation(model, eta).draw(_SCALE_DRAWS, rng)[0]
    low, high = np.quantile(points, [0.16, 0.84], axis=0)
    scale = np.where(high > low, (high - low) / 2, model.scale)
    anchor, naturals = model.anchor[None].copy(), []
    for block, own in zip(model.blocks, model.split(eta), strict=True):
        family, natural = block.family, block.natural(own, anchor)[0]
        centre = family.centre(natural)
        block.place(anchor, centre)
        if isinstance(family, Gaussian):  # its origin moves to its mean
            natural = family.from_curvature(
                0 * centre, 0 * centre, family.precision_entries(natural)
            )
        naturals.append(natural[0])
    moved = BlockModel(model.target, forms, anchor[0], scale)
    eta = moved.zeros()
    for own, natural in zip(moved.split(eta), naturals, strict=True):
        own[0] = natural
    return moved, eta


def _levels(target: Target, declarations: Mapping[str, Declaration]) -> list[Ints]:
    """Continuous coordinates by height in the prior's hierarchy, lowest first."""
    declared = [declarations[v.name] for v in target.variables if v.name in declarations]
    height = {variable.name: 0 for variable in target.variables}
    for _ in range(min(len(declared), 4)):
        for declaration in declared:
            for parent in height.keys() & declaration.parents:
                height[parent] = max(height[parent], height[declaration.name] + 1)
    levels: dict[int, list[Ints]] = {}
    for variable in target.variables:
        known = declarations.get(variable.name)
        if variable.size and not (known and known.stan_type == "int"):
            is_scale = bool(known and "scale" in known.roles and not known.parents)
            coordinates = np.arange(variable.start, variable.start + variable.size)
            levels.setdefault(max(height[variable.name], is_scale), []).append(coordinates)
    return [np.concatenate(levels[level]) for level in sorted(levels)]
