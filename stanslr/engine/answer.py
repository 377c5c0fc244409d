"""The best answer that a fit holds, whether it has ended or was stopped. It evaluates nothing."""

from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.approximation.mixture import Mixture
from stanslr.diagnostics.assessment import Assessment, Reason, gravest_first
from stanslr.diagnostics.checks.far_mass import check_priors
from stanslr.diagnostics.checks.mixing import check_mixing, describe_mixing
from stanslr.diagnostics.checks.modes import several_modes
from stanslr.diagnostics.checks.rejections import check_rejections
from stanslr.diagnostics.verdict import assess
from stanslr.engine.default import DefaultFit
from stanslr.engine.modes import range_over
from stanslr.engine.start import unfitted
from stanslr.engine.state import Context, State
from stanslr.fitting.solution import ChainDraws, Solution
from stanslr.sampling.chains import by_chain
from stanslr.sampling.weighted import systematic_choice
from stanslr.structure.describe import describe

UNFINISHED, UNSEARCHED = "limit", "search"  # the checks that tell `refine` where to go on from
_NEGLIGIBLE_SHARE = 2e-4  # of q's draws; below it, none of a thousand is likely to need replacing


@dataclass(frozen=True)
class Answer:
    solution: Solution
    assessment: Assessment  # of q
    must_screen: bool = True  # whether q's draws need their density, to replace the unacceptable
    may_screen: bool = True  # whether the budget has room for that, should a stray turn up
    chains: ChainDraws | None = None  # in place of q's draws
    chain_reasons: tuple[Reason, ...] = ()

    @property
    def final_assessment(self) -> Assessment:
        if self.chains is None:
            return self.assessment
        lasting = [r for r in self.assessment.reasons if r.lasting or r.check == UNFINISHED]
        return replace(self.assessment, reasons=gravest_first([*lasting, *self.chain_reasons]))


def answer_of(
    context: Context, fit: DefaultFit, stopped_by: str | None, *, may_screen: bool
) -> Answer:
    """Draws that the program rejects are always replaced, and strays too if `may_screen`."""
    target, states = context.target, fit.states or [unfitted(fit.search.modes.peaks[0])]
    states = [state for state, weight in zip(states, fit.weights, strict=True) if weight]
    weights = fit.weights[fit.weights > 0]
    parts = [Mapped(state.transport) for state in states]
    q: Approximation = parts[0] if len(parts) == 1 else Mixture(weights, tuple(parts))
    reasons = [*fit.lasting, *(reason for state in states for reason in state.reasons or ())]
    if len(states) > 1 and not any(r.check == "modes" for r in reasons):
        reasons.append(several_modes(target, range_over(states), weights))
    looks = [state.weighted for state in states if state.weighted]
    reasons += [reason for weighted in looks[:1] for reason in check_rejections(target, weighted)]
    is_judged = all(state.reasons is not None for state in states)
    if stopped_by:
        reasons.append(_stopped(stopped_by, fit.is_searched, is_judged or bool(states[0].health)))
    elif not is_judged:
        message = "The chains' draws were wanted, so q itself was not judged."
        reasons.append(Reason("approximate", (), message, check="convergence"))
    top = states[0].transport.coordinates.order[: states[0].transport.n_leading]
    structure = describe(target, context.declarations, top, _level_sizes(states[0]))
    optimizer = "chains" if states[0].history else context.settings.optimizer or "online"
    converged = not any(
        r.check in ("convergence", "far mass", UNFINISHED, UNSEARCHED) for r in reasons
    )
    lost = max((w.rejected_share + w.stray_share * may_screen for w in looks), default=0.0)
    answer = Answer(
        Solution(q, structure, optimizer, converged, tuple(context.trace)),
        assess(states[0].weighted, reasons),
        lost > _NEGLIGIBLE_SHARE
        if len(looks) == len(states)
        else may_screen and bool(target.last_rejection()),
        may_screen,
    )
    if not any(state.health for state in states):
        return answer
    doubts = [r for s in states for r in (check_mixing(s.health) if s.health else s.reasons or ())]
    is_explained = stopped_by or any(r.verdict == "unreliable" for r in fit.lasting)
    if any(r.verdict == "unreliable" for r in doubts) and not is_explained:
        doubts[:0] = check_priors(target, context.declarations)
    return replace(
        answer,
        solution=replace(answer.solution, converged=not (doubts or stopped_by)),
        chains=_chain_draws(context, states, weights),
        chain_reasons=(*doubts,),
    )


def _stopped(limit: str, is_searched: bool, is_judged: bool) -> Reason:
    stage = "its draws had been judged" if is_searched else "its search for modes had ended"
    stage = "it was done" if is_searched and is_judged else stage
    return Reason(
        "approximate" if is_searched and is_judged else "unreliable",
        (),
        f"The fit was stopped by {limit} before {stage}. Call fit.refine() to go on from there.",
        check=UNFINISHED if is_searched else UNSEARCHED,
    )


def _chain_draws(context: Context, states: list[State], weights: Floats) -> ChainDraws:
    """Each mode's share, spread evenly over its chains. A mode whose q is right draws from that."""
    n, rng = context.settings.n_draws, context.rng
    counts = np.bincount(systematic_choice(weights, n, rng), minlength=len(states))
    points, log_p, details = [], [], []
    for state, count in zip(states, counts.tolist(), strict=True):
        if state.health and state.history:
            draws = state.history.draws()
            rows = np.arange(count) * draws.log_p.size // max(count, 1)
            points.append(by_chain(draws.points)[rows])
            log_p.append(by_chain(draws.log_p)[rows])
            length = len(draws) * state.history.stride
            details.append(
                f"{draws.log_p.shape[1]} chains of {length:,}, {describe_mixing(state.health)}"
            )
        elif count:
            points.append(Mapped(state.transport).draw(count, rng)[0])
            log_p.append(np.full(count, np.nan))
    order = rng.permutation(n)
    detail = f"The draws are those of exact HMC in q's coordinates: {'; '.join(details)}."
    return ChainDraws(np.concatenate(points)[order], np.concatenate(log_p)[order], detail)


def _level_sizes(state: State) -> str:
    kinds = {"DenseCoupling": "dense ", "SparseCoupling": "sparse "}
    levels = state.transport.levels
    return ", ".join(f"{kinds.get(type(v.coupling).__name__, '')}{v.size:,}" for v in levels)
