"""The computed map of a mode, wherever its latents are nearly normal given its scales."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.conditional.centred import about_prior_means
from stanslr.conditional.hessian import Hessians
from stanslr.conditional.latents import Given, Latents
from stanslr.conditional.normal import Solver
from stanslr.conditional.profile import Profiles
from stanslr.conditional.response import Response
from stanslr.conditional.scales import neighbourhood
from stanslr.conditional.skew import with_skews
from stanslr.conditional.split import scales_of, split_latents
from stanslr.language.declared import Declaration
from stanslr.levels.transport import Transport
from stanslr.search.climb import Peak
from stanslr.structure.groups import Probe
from stanslr.targets.base import Variable

# The mean squared slope of log p - log q in a latent's noise. Most mixed models have a tenth.
_MOST_MISFIT = 0.01
_ROUGH_MARGIN = 4.0  # by which a first guess at that may be too high
_FOR_PATTERN, _IF_DOUBTFUL = 900, 100  # products with the Hessian
_MOST_DIVERGENCE = 1.3  # well-measured groups with correlated slopes have more, and regress well
_LARGEST_REGRESSED = 500  # latents that all meet one another; a larger field is never learned
_SOLVES, _SOLVES_A_SCALE = 6, 4  # for the latents' normal, in a usual fit
_MOST_COST = 8000  # gradients in all their Hessians, beyond which chains learn the map as cheaply
_SCALE_MOVE = 3.0  # conditional sd of a scale, so the move is large only where it hardly acts


class ComputedMap(NamedTuple):
    transport: Transport
    profiles: Profiles


def compute_map(
    probe: Probe, declarations: Mapping[str, Declaration], peak: Peak, is_log: Bools
) -> ComputedMap | None:
    """None, where levels that are regressed on draws will do better."""
    target, rng = probe.target, probe.rng
    if (scales := scales_of(target, declarations)) is None:
        return None
    latents = split_latents(probe, declarations, scales, peak.scale)
    if not (rough := _rough_misfit(latents, probe, peak)) < _ROUGH_MARGIN * _MOST_MISFIT:
        return None
    try:
        moved = _away_from_zero(probe.point, scales, declarations, peak.scale)
        given = Given(latents, moved, probe.point)
        most = _FOR_PATTERN if rough < _MOST_MISFIT else _IF_DOUBTFUL
        hessians = Hessians.about(given, given.latents_at(probe.point), most, rng)
        solves = _SOLVES + _SOLVES_A_SCALE * len(latents.scales)
        if not hessians or hessians.cost * solves > min(_MOST_COST, target.evaluations_left / 2):
            return None
        solver = Solver(about_prior_means(hessians, probe, declarations), rng)
        given = Given(solver.latents, peak.point[latents.scales], probe.point)
        if not (first := solver.first(given, given.latents_at(peak.point))).misfit < _MOST_MISFIT:
            return None
        about = neighbourhood(solver, first, is_log[latents.scales], rng)
        is_close = about.centre.misfit < _MOST_MISFIT and about.divergence < _MOST_DIVERGENCE
        if not is_close and about.centre.root.largest_field <= _LARGEST_REGRESSED:
            return None
        transport = with_skews(target, Response(about).transport(), rng)
    except np.linalg.LinAlgError:
        return None
    return ComputedMap(transport, Profiles(solver, about))


def _rough_misfit(latents: Latents, probe: Probe, peak: Peak) -> float:
    """From the gradient's bend along two pairs of uncorrelated draws, which needs no Hessian."""
    given = Given(latents, peak.point[latents.scales], probe.point)
    mean = given.latents_at(peak.point)
    signs = probe.rng.choice([-1.0, 1.0], (len(mean), 2))
    gradients = given.evaluate(mean + np.hstack([signs, -signs])).by_latents
    return float(np.square(gradients @ [1, -1, 1, -1]).mean() / 8)


def _away_from_zero(
    point: Floats, scales: Sequence[Variable], declarations: Mapping[str, Declaration], sd: Floats
) -> Floats:
    """Where to seek the pattern. A scale, a share or a correlation near zero would hide entries."""
    values: list[Floats] = [np.empty(0)]
    for variable in scales:
        declared, own = declarations.get(variable.name), variable.coordinates
        move = (
            _SCALE_MOVE * sd[own] * bool(declared and declared.lower and not declared.is_covariance)
        )
        if declared and declared.upper:  # away from both ends of its range, and from the middle
            move = (np.copysign(1, point[own]) - point[own]).clip(-move, move)
        values.append(point[own] + move)
    return np.concatenate(values)
