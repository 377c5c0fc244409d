"""The first estimate of a mode: at a peak that the search found, or at an earlier q."""

import numpy as np

from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.conditional.start import compute_map
from stanslr.engine.build import explore
from stanslr.engine.context import Context
from stanslr.engine.estimate import Estimate
from stanslr.levels.start import first_transport, joint_root
from stanslr.search.climb import Peak
from stanslr.search.modes import Search
from stanslr.structure.groups import Probe
from stanslr.structure.plan import Plan, Stage, plan_levels

COMPUTED_FIRST = 100  # coordinates; fewer are often regressed on draws as cheaply
_FIRST_LOOK = 48  # draws of an earlier q
_NEAR = 2.0  # standard deviations that the posterior may have moved, without a new search


def start_at(context: Context, search: Search, peak: Peak) -> Estimate:
    target = context.target
    probe = Probe(target, peak.point, peak.scale, context.rng)
    if target.dim > COMPUTED_FIRST and (computed := computed_at(context, search, peak)):
        return computed
    plan = plan_levels(probe, context.declarations)
    root = joint_root(target, plan, search.typical(peak), peak.scale, search.priors.is_transformed)
    return Estimate(first_transport(plan, peak.point, peak.scale, root), peak.scale)


def computed_at(context: Context, search: Search, peak: Peak) -> Estimate | None:
    probe = Probe(context.target, peak.point, peak.scale, context.rng)
    found = compute_map(probe, context.declarations, peak, search.priors.is_transformed)
    return found and Estimate(found.transport, peak.scale, profiles=found.profiles)


def unfitted(peak: Peak) -> Estimate:
    """Independent normals, which cost no evaluation."""
    plan = Plan((Stage(np.arange(len(peak.point)), "independent"),), np.empty(0, bool), 0, 0)
    return Estimate(first_transport(plan, peak.point, peak.scale, np.empty((0, 0))), peak.scale)


def resumed(context: Context, search: Search, q: Approximation) -> Estimate:
    """A map goes on as it is. Any other q only shows where to climb."""
    if isinstance(q, Mapped):
        weighted = explore(context, q, _FIRST_LOOK)
        slopes = np.median(np.abs(weighted.gradients[weighted.is_finite]), axis=0)
        scale = np.fmin(1 / slopes, weighted.points.std(axis=0))
        return Estimate(q.transport, scale, weighted=weighted)
    points, log_q = q.draw(_FIRST_LOOK, context.rng)
    ratios = np.nan_to_num(context.target.log_density(points) - log_q, nan=-np.inf, neginf=-np.inf)
    return start_at(
        context, search, search.above(points[np.argsort(-ratios)[np.isfinite(ratios).sum() // 4]])
    )


def is_near(estimate: Estimate) -> bool:
    """Whether the posterior lies about where q does, by the mean gradient in q's noise."""
    weighted, transport = estimate.weighted, estimate.transport
    if weighted is None or (rows := weighted.is_accepted).mean() < 0.5:
        return False
    force = Mapped(transport).misfit_gradient(weighted.points[rows], weighted.gradients[rows])
    shift = np.abs(np.median(force, axis=1)) - 2 * force.std(axis=1) / np.sqrt(rows.sum())
    return bool(shift[: transport.n_leading].max() < _NEAR and shift.mean() < _NEAR / 2)
