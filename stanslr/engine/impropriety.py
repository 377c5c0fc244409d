"""Whether a mode's draws point to an improper posterior, at a cost that follows the doubt."""

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.mapped import Mapped
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.checks.far_mass import check_far_mass, check_widths
from stanslr.engine.estimate import Estimate
from stanslr.sampling.chains import by_chain
from stanslr.search.priors import Priors
from stanslr.targets.base import Target

_DRAWS = 160
_LOG_SPAN = 6.0  # between the quartiles of a gradient's log size; a normal's is 1.3


def check_proper(target: Target, priors: Priors, estimate: Estimate) -> list[Reason]:
    """It walks outward only from a mode that has no answer, and where it knows the directions."""
    found = [reason for reason in estimate.reasons or () if reason.check == "far mass"]
    reasons = found or check_spread(target, priors, estimate)
    if reasons or estimate.has_answer or not (estimate.visited or estimate.is_roughly_right):
        return reasons
    q, points, is_explored = Mapped(estimate.transport), _draws(estimate)[0], bool(estimate.visited)
    return list(
        check_far_mass(
            target, q, points, estimate.scale, is_explored=is_explored, is_proper=priors.is_proper
        )
    )


def check_spread(target: Target, priors: Priors, estimate: Estimate) -> list[Reason]:
    """A parameter that acts on a scale but has no bound may be its log, or a mere coefficient.

    If it is the log and has run off, the gradients span as many orders of magnitude as the scale.
    """
    points, gradients = _draws(estimate)
    is_log = priors.is_free_log & priors.is_transformed
    if (priors.is_free_log != is_log).any() and (estimate.visited or estimate.is_roughly_right):
        low, high = np.quantile(np.log(np.abs(gradients) + 1e-300), [0.25, 0.75], axis=0)
        is_log = priors.is_free_log if (high - low).max() > _LOG_SPAN else is_log
    return list(check_widths(target, points, estimate.scale, is_log, priors.is_proper))


def _draws(estimate: Estimate) -> tuple[Floats, Floats]:
    """Points and their gradients."""
    if estimate.visited:
        draws = estimate.visited.thinned(_DRAWS)
        return by_chain(draws.points), by_chain(draws.gradients)
    assert estimate.weighted is not None
    return estimate.weighted.points, estimate.weighted.gradients
