"""Where the block engine starts: a point in the posterior's bulk, and each block's η there."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.errors import FitError, InputError
from stanslr.language.declared import Declaration
from stanslr.paper.blocks import BlockApproximation, BlockModel
from stanslr.paper.blocks_reader import section
from stanslr.paper.families.catalogue import catalogue
from stanslr.paper.families.gaussian import Gaussian
from stanslr.paper.forms import BlockForm
from stanslr.paper.forms_priors import GAUSSIAN
from stanslr.paper.forms_support import Space
from stanslr.paper.linalg.layout import Layout, arrange
from stanslr.paper.linalg.sparsity import Pattern, probe_pattern
from stanslr.search.climb import Peak, Surface, climb
from stanslr.search.initial import Inits, find_initial
from stanslr.search.modes import Modes, Search
from stanslr.structure.hierarchy import coordinates_of
from stanslr.targets.base import Target
from stanslr.targets.custom import PythonTarget

_MOST_ENTRIES = 10_000_000
_SCALE_DRAWS = 100


def find_anchor(
    target: Target,
    declarations: Mapping[str, Declaration],
    inits: Inits,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Modes]:
    """A typical point, a scale for each coordinate, and the modes that the search found."""
    if not (isinstance(target, PythonTarget) and (target.is_discrete or target.is_stream)):
        search = Search(target, declarations, rng)
        search.first(inits)
        peak = search.others().peaks[0]
        typical = search.typical(peak)
        is_accepted = np.isfinite(target.log_density(typical[None])[0])
        return typical if is_accepted else peak.point, peak.scale, search.modes
    # Discrete coordinates start at random categories. They and one minibatch show no true modes.
    discrete = {name: p for name, p in target.parameters.items() if p.categories}
    random = {name: rng.integers(p.categories, size=p.shape) for name, p in discrete.items()}
    given = {**random, **(inits if isinstance(inits, Mapping) else {})} if discrete else inits
    initial = find_initial(target, given, rng)
    held = np.zeros(target.dim, bool)
    held[coordinates_of(v for v in target.variables if v.name in discrete)] = True
    surface = Surface(target, {}, np.zeros(target.dim, bool), rng, held)
    peak = Peak(initial.point, np.full(target.dim, initial.radius), -np.inf)
    peak = [peak, *(each for each, _ in climb(surface, peak.point, peak.scale))][-1]
    return peak.point, peak.scale, Modes([peak])


def probe_layout(
    target: Target, coordinates: Ints, point: Floats, scale: Floats, rng: np.random.Generator
) -> Layout:
    """The layout of the Hessian in these coordinates."""
    held, size = section(target, coordinates, point[None]), len(coordinates)

    def density(latents: Floats) -> tuple[Floats, Floats]:
        values, gradients = held.evaluate(latents[None])
        return values[0], gradients[0]

    pattern = probe_pattern(density, point[coordinates], scale[coordinates], rng)
    pattern = pattern or Pattern.full(size)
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
