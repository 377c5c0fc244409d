"""Centred effects, seen as departures from the mean of their prior.

In a neck an effect follows that mean to within its tiny scale, which no interpolation would. The
mean is measured there, where the data no longer count, and is then taken out exactly.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stanslr._arrays import Ints
from stanslr.conditional.hessian import Hessians
from stanslr.conditional.latents import Given, Latents
from stanslr.language.declared import Declaration
from stanslr.structure.charts import Shear
from stanslr.structure.groups import Probe
from stanslr.structure.hierarchy import coordinates_of

_NECK = 6.0  # in the scales' logs


def about_prior_means(
    hessians: Hessians, probe: Probe, declarations: Mapping[str, Declaration]
) -> Hessians:
    from scipy.sparse.linalg import spsolve

    latents, point = hessians.latents, probe.point
    effects, neck = list(_centred(latents, probe, declarations)), point.copy()
    for own, scales, _ in effects:
        side = max((-1, 1), key=lambda side: _stiffness(probe, own, scales, side))
        neck[scales] = point[scales] + side * _NECK
    if not effects:
        return hessians
    given = Given(latents, neck[latents.scales], point)
    if not np.isfinite((at := given.evaluate(values := given.latents_at(point))).log_p[0]):
        return hessians
    precision = hessians.mean_at(given, values, at.by_latents).sparse
    shears, origin = [], latents.origin.copy()
    # Parents are the shorter, and must be in the program's own terms before their effects are.
    for own, _, parents in sorted(effects, key=lambda effect: len(effect[0])):
        rows, units = latents.rows_of(own), latents.units[own, None]
        pulls = np.hstack(
            [at.by_latents[rows], -precision[rows][:, latents.rows_of(parents)].toarray()]
        )
        moves = units * spsolve(precision[rows][:, rows].tocsc(), pulls).reshape(pulls.shape)
        slopes = moves[:, 1:] / latents.units[parents]
        origin[own] = point[own] + moves[:, 0] - slopes @ point[parents]
        shears += [Shear(own, parents, slopes)] * bool(len(parents))
    charts = [*latents.charts, *shears]
    return replace(hessians, latents=replace(latents, charts=charts, origin=origin))


def _centred(
    latents: Latents, probe: Probe, declarations: Mapping[str, Declaration]
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The coordinates of each effect, of its prior's scales, and of the fixed effects in its mean.

    A field with no such mean keeps a level of its own in the neck, and is left as it is.
    """
    variables = {v.name: v for v in latents.target.variables if v.size and v.name in declarations}
    charted = np.concatenate(
        [*latents.summed, *(s.coordinates.ravel() for s in latents.series), []]
    )
    fixed = np.setdiff1d(latents.order[: latents.n_fixed], charted)
    for name, variable in variables.items():
        own, priors = coordinates_of([variable]), declarations[name].priors
        named = {parent for prior in priors for parent in prior.scale_parents}
        named -= set(declarations[name].bound_parents)  # a multiplier makes it non-centred
        spreads = (
            v for n, v in variables.items() if n in named and not declarations[n].is_covariance
        )
        scales = np.intersect1d(coordinates_of(spreads), latents.scales)
        named = {parent for prior in priors for parent in prior.parents}
        parents = np.intersect1d(
            coordinates_of(v for n, v in variables.items() if n in named), fixed
        )
        is_plain = own[0] not in latents.scales and own[0] not in charted
        if is_plain and len(scales) and (len(parents) or probe.groups(variable)):
            yield own, scales, parents


def _stiffness(probe: Probe, own: Ints, scales: Ints, side: int) -> float:
    """The neck lies below for an sd or a variance, and above for a precision."""
    point = probe.point.copy()
    point[scales] += side
    density, x, steps = probe.section(own, None, point)
    before, after = density(np.stack([x, x + steps]))[1]
    return float((before - after) @ steps)
