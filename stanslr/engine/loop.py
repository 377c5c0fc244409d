"""The one loop: draw points, judge q by them, and refit it, until the answer is clear."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stanslr.engine.chain_draws import ChainSource
from stanslr.engine.own_draws import OwnDraws
from stanslr.engine.state import Batch, Context, Next, State
from stanslr.fitting.problem import Step
from stanslr.levels.joint import fit_jointly
from stanslr.levels.refit import refit, refit_noise
from stanslr.sampling.chains import chain_count
from stanslr.sampling.precision import chances_of_error


def run(context: Context, state: State, source: OwnDraws | ChainSource) -> Next:
    """Until the source is done or has stalled. `state` always holds the best answer so far."""
    following: Next = "extend"
    while following in ("extend", "refit"):
        if following == "extend":
            source.extend()
        elif context.is_out_of_iterations:
            return "stalled"
        else:
            _refit(context, state, source.batch())
            if isinstance(source, OwnDraws):
                source.extend()
        following = source.judge()
    return following


def _refit(context: Context, state: State, batch: Batch) -> None:
    """Any map keeps the chains exact, so a regression that fails leaves the last in place."""
    (points, gradients, support), target, rng = batch[:3], context.target, context.rng
    fitted = refit(target, state.transport, state.graphs, points, gradients, support, rng)
    last = replace(state.transport)
    state.transport = fitted.transport if fitted else last
    if batch.evaluated:
        with suppress(np.linalg.LinAlgError):
            transport = fit_jointly(state.transport, last, batch.evaluated)
            if not support.from_q:  # q is judged by whether it matches these draws' moments
                fitted = refit_noise(transport, points, gradients, support, rng)
                transport = fitted.transport
            state.transport = transport
    state.reasons = state.weighted = state.chances = None
    force = np.nan
    if fitted:
        force = float(np.mean(np.square(fitted.noise[:, ::8] + fitted.gradient[:, ::8])))
    if fitted and not support.from_q:
        transport, state.chances = fitted.transport, np.empty(len(fitted.noise))
        state.chances[transport.coordinates.order] = chances_of_error(
            fitted.noise,
            fitted.gradient,
            chain_count(len(fitted.noise)),
            transport.n_leading,
            [level.rows for level in transport.levels],
        )
    number = len(context.trace) + 1
    context.trace.append(
        Step(number, batch.phase, len(points), batch.step_length, force, batch.misfit)
    )
