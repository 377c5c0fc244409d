"""The best answer that a fit holds, whether it has ended or was stopped. It evaluates nothing."""

from dataclasses import dataclass, replace

import numpy as np

from stanslr._solution import ChainDraws, Solution
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.approximation.mirrored import Mirrored
from stanslr.approximation.mixture import Mixture
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Assessment, Reason, gravest_first
from stanslr.diagnostics.checks.far_mass import check_priors
from stanslr.diagnostics.checks.mixing import check_mixing
from stanslr.diagnostics.checks.modes import several_modes
from stanslr.diagnostics.checks.rejections import check_rejections
from stanslr.diagnostics.checks.tails import check_chains_tails
from stanslr.diagnostics.verdict import assess
from stanslr.engine.chain_draws import chain_draws
from stanslr.engine.context import Context
from stanslr.engine.default import DefaultFit
from stanslr.engine.estimate import Estimate
from stanslr.engine.modes import range_over
from stanslr.engine.start import unfitted
from stanslr.sampling.sampler import Sampler
from stanslr.structure.describe import describe

UNFINISHED, UNSEARCHED = "limit", "search"  # the checks that tell `refine` where to go on from
_FEWEST_DRAWN = 480  # by chains, for their draws to be returned
_NEGLIGIBLE_SHARE = 2e-4  # of q's draws; below it, none of a thousand is likely to need replacing


@dataclass(frozen=True)
class Answer:
    solution: Solution
    assessment: Assessment  # of q
    must_screen: bool = True  # whether q's draws need their density, to replace the unacceptable
    may_screen: bool = True  # whether the budget has room for that, should a stray turn up
    chains: ChainDraws | None = None  # in place of q's draws
    chain_reasons: tuple[Reason, ...] = ()
    effective_draws: float | None = None  # what the evidence that cleared q is worth

    @property
    def final_assessment(self) -> Assessment:
        if self.chains is None:
            return self.assessment
        lasting = [r for r in self.assessment.reasons if r.lasting or r.check == UNFINISHED]
        return replace(self.assessment, reasons=gravest_first([*lasting, *self.chain_reasons]))


def answer_of(
    context: Context, fit: DefaultFit, stopped_by: str | None, *, may_screen: bool, has_limit: bool
) -> Answer:
    """Draws that the program rejects are always replaced, and strays too if `may_screen`.

    Where the user `has_limit` on evaluations, that explains poor mixing well enough.
    """
    target, weights = context.target, fit.modes.weights
    estimates = fit.modes.estimates or [unfitted(fit.search.modes.peaks[0])]
    estimates = [each for each, weight in zip(estimates, weights, strict=True) if weight]
    weights = weights[weights > 0]
    samplers = [_drawing_sampler(context, estimate) for estimate in estimates]
    parts, main = [Mapped(estimate.transport) for estimate in estimates], estimates[0]
    q: Approximation = parts[0] if len(parts) == 1 else Mixture(weights, tuple(parts))
    if mirrors := fit.search.modes.mirrors:
        q = Mirrored(q, np.array(mirrors))
    own = (reason for estimate in estimates for reason in estimate.reasons or ())
    reasons = list(dict.fromkeys([*fit.lasting, *own]))
    if len(estimates) > 1 and not any(r.check == "modes" for r in reasons):
        reasons.append(several_modes(target, range_over(estimates), weights))
    looks = [estimate.weighted for estimate in estimates if estimate.weighted]
    reasons += [reason for weighted in looks[:1] for reason in check_rejections(target, weighted)]
    is_judged = all(estimate.reasons is not None for estimate in estimates)
    if stopped_by:
        reasons.append(_stopped(stopped_by, fit.is_searched, is_judged or bool(samplers[0])))
    elif not is_judged:
        reasons += _with_likely_cause(context, _unjudged(estimates), fit.lasting)
    reasons = _without_futile_advice(reasons)
    top = main.transport.coordinates.order[: main.transport.n_leading]
    levels = ", ".join(level.description for level in main.transport.levels)
    structure = describe(target, context.declarations, top, levels)
    optimizer = "chains" if main.visited else context.settings.optimizer or "online"
    converged = not any(
        r.check in ("convergence", "refinement", "far mass", UNFINISHED, UNSEARCHED)
        for r in reasons
    )
    # Replacing many strays would take more evaluations than were kept for it.
    is_spent = stopped_by == "max_evaluations"
    may_screen &= not (is_spent and any(w.stray_share > limits.STRAY_SHARE[0] for w in looks))
    lost = max((w.rejected_share + w.stray_share * may_screen for w in looks), default=0.0)
    answer = Answer(
        Solution(q, structure, optimizer, converged, tuple(context.trace)),
        assess(main.weighted, reasons),
        lost > _NEGLIGIBLE_SHARE
        if len(looks) == len(estimates)
        else may_screen and bool(target.last_rejection()),
        may_screen,
        effective_draws=main.effective_draws if main.is_cleared else None,
    )
    if not any(samplers):
        return answer
    doubts = [
        reason
        for estimate, sampler in zip(estimates, samplers, strict=True)
        for reason in (check_mixing(sampler.health) if sampler else estimate.reasons or ())
        if not reason.lasting
    ]
    if len(estimates) == 1 and (sampler := samplers[0]):  # else a tail may be another mode
        missed = next(iter(fit.modes)).tails.missed_by_chains(sampler)
        doubts += check_chains_tails(target, missed)
    if not stopped_by or (stopped_by == "max_evaluations" and not has_limit):
        doubts = _with_likely_cause(context, doubts, fit.lasting)
    chains = chain_draws(parts, samplers, weights, context.settings.n_draws, context.rng)
    if isinstance(q, Mirrored):
        chains = replace(chains, points=q.scattered(chains.points, context.rng))
    return replace(
        answer,
        solution=replace(answer.solution, converged=not (doubts or stopped_by)),
        chains=chains,
        chain_reasons=(*doubts,),
    )


def _drawing_sampler(context: Context, estimate: Estimate) -> Sampler | None:
    """If its draws are the better answer. A few, much repeated, would be worse than q's."""
    source, sampler = context.settings.source, estimate.sampler
    is_wanted = source == "chains" or (source == "best" and not estimate.is_cleared)
    return sampler if is_wanted and sampler and sampler.count >= _FEWEST_DRAWN else None


def _without_futile_advice(reasons: list[Reason]) -> list[Reason]:
    """No refinement mends an improper posterior, and it is the cause of whatever else is wrong."""
    if any(reason.lasting and reason.check == "far mass" for reason in reasons):
        return [reason for reason in reasons if reason.lasting]
    return reasons


def _with_likely_cause(context: Context, doubts: list[Reason], known: list[Reason]) -> list[Reason]:
    """For chains that failed badly, where nothing that is known already explains it."""
    is_grave, is_explained = (any(r.verdict == "unreliable" for r in v) for v in (doubts, known))
    if is_grave and not is_explained:
        return [*check_priors(context.target, context.declarations), *doubts]
    return doubts


def _unjudged(estimates: list[Estimate]) -> list[Reason]:
    """Why no chains vouch for q: they did not mix, or else they were not asked to."""
    samplers = [e.sampler for e in estimates if e.reasons is None and e.sampler and e.sampler.count]
    doubts = [reason for sampler in samplers for reason in check_mixing(sampler.health)]
    message = "The approximation was not compared with the chains' draws."
    return doubts or [Reason("approximate", (), message, check="convergence")]


def _stopped(limit: str, is_searched: bool, is_judged: bool) -> Reason:
    stage = "its draws had been judged" if is_searched else "its search for modes had ended"
    stage = "it was done" if is_searched and is_judged else stage
    return Reason(
        "approximate" if is_searched and is_judged else "unreliable",
        (),
        f"The fit was stopped by {limit} before {stage}. Call fit.refine() to go on from there.",
        check=UNFINISHED if is_searched else UNSEARCHED,
    )
