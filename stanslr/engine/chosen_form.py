"""A fit in the paper's own form, which the user has chosen or the target needs, and its verdict."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.accuracy import REFINE
from stanslr.diagnostics.checks.far_mass import check_far_mass, check_widths
from stanslr.diagnostics.checks.modes import several_modes, unconfirmed_mode
from stanslr.diagnostics.checks.rejections import check_rejections
from stanslr.diagnostics.verdict import assess
from stanslr.engine.answer import Answer
from stanslr.engine.context import Context
from stanslr.paper.fit import fit_blocks
from stanslr.sampling.jumps import WideStudent
from stanslr.sampling.weighted import Weighted
from stanslr.search.mirrors import mirrored
from stanslr.search.priors import Priors

_OWN, _WIDE = 1000, 400  # draws of q, and of a far wider distribution beside it
_HELD_NUMBERS = 2e7
_REACH = 4.0  # standard deviations, within which q's draws or the wider ones meet a mode


@np.errstate(all="ignore")
def fit_chosen_form(context: Context) -> Answer:
    target = context.target
    solution, modes = fit_blocks(target, context.declarations, context.settings, context.rng)
    context.settings.report("checking", _OWN)
    weighted = _explore(context, solution.approximation)
    reasons = [*context.judge.by_weights(weighted).reasons, *check_rejections(target, weighted)]
    own = weighted.points[:_OWN][weighted.is_accepted[:_OWN]]
    if len(own) > 1 and not target.is_discrete:
        priors = Priors.of(target, context.declarations)
        scale, is_log = modes.peaks[0].scale, priors.is_free_log & priors.is_transformed
        endless = list(check_widths(target, own, scale, is_log))
        reasons += endless or check_far_mass(target, solution.approximation, own, scale)
        twins = [] if modes.relabelled is None else [modes.relabelled]
        twins += [mirrored(modes.peaks[0].point, mirror) for mirror in modes.mirrors]
        others = [*(peak.point for peak in modes.peaks), *twins]
        apart = _apart(others, own)
        if len(others) > 1 and apart.max() > _REACH:
            reasons.append(several_modes(target, apart, None))
        elif modes.rivals:
            reasons.append(unconfirmed_mode(target, _apart(modes.rivals, own)))
    if not solution.converged:
        message = f"The optimizer did not converge. Raise max_iterations. Or: {REFINE}"
        reasons.append(Reason("approximate", (), message, check="convergence"))
    return Answer(solution, assess(weighted, reasons))


def _apart(points: list[Floats], draws: Floats) -> Floats:
    """In each coordinate, how far the furthest point lies from the draws, in their sd."""
    apart: Floats = np.abs(np.array(points) - draws.mean(axis=0)).max(axis=0) / draws.std(axis=0)
    return apart


def _explore(context: Context, q: Approximation) -> Weighted:
    target, rng = context.target, context.rng
    count = int(np.clip(_HELD_NUMBERS / target.dim, 100, _OWN))
    points, log_q = q.draw(count, rng)
    log_proposal = log_q
    if not target.is_discrete and (wide := WideStudent.about(points)):
        more = wide.draw(_WIDE, rng)
        points, log_q = (
            np.vstack([points, more]),
            np.append(log_q, q.log_density(more).clip(min=-1e4)),
        )
        log_proposal = np.logaddexp(np.log(count) + log_q, np.log(_WIDE) + wide.log_density(points))
        log_proposal -= np.log(len(points))
    return Weighted(
        points,
        target.log_density(points),
        points[:, :0],
        log_q,
        log_proposal,
        np.zeros(len(points)),
    )
