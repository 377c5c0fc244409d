"""A refit of the map. It is only a proposal, until it does better on points that it did not see."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Step
from stanslr.approximation.mapped import Mapped
from stanslr.engine.context import Context
from stanslr.engine.estimate import Estimate
from stanslr.levels.joint import Evaluated, fit_jointly, is_worthwhile
from stanslr.levels.refit import refit, refit_noise
from stanslr.levels.support import Support
from stanslr.levels.transport import Transport
from stanslr.sampling.chains import Draws, by_chain, draws_that_fit
from stanslr.sampling.precision import effective_size

_LARGE_GAIN = 0.5  # nats, times the sd of log p - log q where that is over 1
_THIN_GAIN = 0.02  # nats a coordinate
_HELD_SHARE, _FEWEST_HELD, _MOST_COMPARED = 0.12, 2, 400  # the latest iterations; draws


class Batch(NamedTuple):
    """Points for a regression, and how the trace describes them."""

    points: Floats
    gradients: Floats
    support: Support
    phase: str
    step_length: float
    misfit: float
    evaluated: Evaluated | None = None  # for a joint regression, which needs no weights


class Comparison(NamedTuple):
    """Of a proposal with the map that it would replace."""

    better: Transport
    gain: float  # nats of mean log q at the draws that were held back, or zero if it was no better
    misfit: float  # the variance of log p - log q there

    @property
    def is_large(self) -> bool:
        """Whether it would lengthen the chains' steps. One that is spread thin does not."""
        spread = min(self.misfit / 2, _THIN_GAIN * len(self.better.width))
        return bool(self.gain > max(_LARGE_GAIN * np.sqrt(max(self.misfit, 1)), spread))


def propose(context: Context, estimate: Estimate, batch: Batch) -> Transport:
    """A regression that fails proposes the map as it was."""
    (points, gradients, support), target, rng = batch[:3], context.target, context.rng
    fitted = refit(target, estimate.transport, points, gradients, support, rng)
    transport = fitted.transport if fitted else estimate.transport
    if batch.evaluated:
        with suppress(np.linalg.LinAlgError):
            joint = fit_jointly(transport, estimate.transport, batch.evaluated)
            if not support.from_q:  # q is judged by whether it matches these draws' moments
                fitted = refit_noise(joint, points, gradients, support, rng)
                joint = fitted.transport
            transport = joint
    force = np.nan
    if fitted:
        force = float(np.mean(np.square(fitted.noise[:, ::8] + fitted.gradient[:, ::8])))
    number = len(context.trace) + 1
    context.trace.append(
        Step(number, batch.phase, len(points), batch.step_length, force, batch.misfit)
    )
    return transport


def refit_to_chains(context: Context, estimate: Estimate, draws: Draws, step: float) -> Comparison:
    """The latest draws are held back, to choose between the old map and the new."""
    n_held = max(round(_HELD_SHARE * len(draws)), _FEWEST_HELD)
    held, seen = draws[-n_held:].thinned(_MOST_COMPARED), draws[:-n_held]
    seen = seen.thinned(draws_that_fit(context.target.dim))
    # With more coordinates than draws, a chain that has not moved since would flatter the new map.
    is_wide = context.target.dim > seen.log_p.size
    is_new = (held.log_p != seen.log_p[-1]) | (not is_wide)
    is_new |= ~is_new.any()

    def log_ratios(transport: Transport) -> Floats:
        return np.asarray(held.log_p[is_new] - Mapped(transport).log_density(held.points[is_new]))

    before = log_ratios(estimate.transport)
    points, gradients, evaluated = by_chain(seen.points), by_chain(seen.gradients), None
    if is_worthwhile(context.target, estimate.transport):
        order = context.rng.permutation(len(points))
        evaluated = Evaluated(points[order], by_chain(seen.log_p)[order], gradients[order])
    support = Support(effective_size(seen), from_q=False)
    batch = Batch(points, gradients, support, "chains", step, float(before.var()), evaluated)
    after = log_ratios(proposal := propose(context, estimate, batch))
    gain = float(np.mean(before - after))
    # To mend a few of so many gains too little to show, so a loss within noise is no objection.
    if gain > -(before - after).std() / np.sqrt(len(after)) * is_wide:
        return Comparison(proposal, max(gain, 0.0), float(after.var()))
    return Comparison(estimate.transport, 0.0, float(before.var()))
