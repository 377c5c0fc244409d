"""The verdict: every check's reasons for doubt, gathered."""

from collections.abc import Iterable, Iterator

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.diagnostics.assessment import Assessment, Reason, Verdict
from stanslr.diagnostics.reweighting import movement
from stanslr.diagnostics.tails import missed_tails
from stanslr.diagnostics.weights import r_squared, smooth_log_weights
from stanslr.inference.sampling import Sample
from stanslr.inference.solution import Solution
from stanslr.targets.base import Target
from stanslr.targets.messages import mend

_MOST_NAMED = 5
_REFINE = 'Call fit.refine(), or fit with refine="auto" (--refine).'

# Each pair is the value past which a fit is approximate, and then unreliable.
_SHIFT = (0.15, 0.4)
_SPREAD = (0.12, 0.3)
_TOP_ERROR = (0.16, 0.7)
_LATENT_MISFIT = (0.7, 3.0)
_VARIANCE = (0.3, 3.0)
_REJECTED_SHARE = (0.1, 0.6)
_STRAY_SHARE = (0.02, 0.08)


def assess(
    target: Target, solution: Solution, sample: Sample, rng: np.random.Generator
) -> Assessment:
    """Judge q by its draws, by probes beyond them, and by what the search met."""
    if not target.dim:
        return Assessment(1.0, 0.0, float(np.mean(sample.log_p)))
    log_ratios = sample.log_p - sample.log_q
    with np.errstate(all="ignore"):
        log_weights, k = smooth_log_weights(log_ratios)
        reasons = list(_from_search(solution))
        reasons += _from_tails(target, solution, sample)
        reasons += _from_weights(target, sample, log_weights)
        reasons += _from_misfit(target, solution, log_ratios)
        reasons += _from_rejections(target, solution, sample)
        fit = r_squared(sample.log_p, sample.log_q)
    reasons.sort(key=lambda reason: (not reason.lasting, reason.verdict != "unreliable"))
    return Assessment(fit, k, float(log_ratios.mean()), tuple(reasons))


def _grade(value: float, limits: tuple[float, float]) -> Verdict | None:
    return None if value <= limits[0] else "approximate" if value <= limits[1] else "unreliable"


def _names(target: Target, coordinates: Iterable[int]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(map(int, coordinates)))
    return tuple(target.coordinate_name(index) for index in distinct[:_MOST_NAMED])


def _from_search(solution: Solution) -> Iterator[Reason]:
    if not solution.converged:
        yield Reason(
            "approximate",
            (),
            f"The optimizer did not converge. Raise max_iterations. Or: {_REFINE}",
        )
    for finding in solution.findings:
        apart = ", ".join(finding.parameters)
        if finding.kind == "modes":
            verdict: Verdict = "approximate"
            seen = f"The draws cover modes of weight {finding.detail}, and there may be others."
        elif finding.kind == "many modes":
            verdict, seen = "unreliable", "More modes were found than the draws cover."
        else:
            message = f"This is only a mean-field fit, because {finding.detail}. {_REFINE}"
            yield Reason("unreliable", (), message)
            continue
        message = (
            f"The posterior has several modes, which differ most in {apart}. {seen} "
            "If they are relabellings or sign changes, add an ordering or a bound."
        )
        yield Reason(verdict, finding.parameters, message, lasting=True)


def _from_tails(target: Target, solution: Solution, sample: Sample) -> Iterator[Reason]:
    tails = missed_tails(target, solution.approximation, sample)
    overflowing = np.flatnonzero(~(sample.variance < 1e36))
    if names := _names(target, [*(t.coordinate for t in tails if t.endless), *overflowing]):
        message = (
            f"The posterior does not fall off along {', '.join(names)}, so it looks improper or "
            "unidentified. Add a proper prior or a constraint there; no sampler can mend this."
        )
        yield Reason("unreliable", names, message, lasting=True)
    elif names := _names(target, (tail.coordinate for tail in tails)):
        message = (
            f"The posterior has more mass far out along {', '.join(names)} than the draws show."
        )
        yield Reason("unreliable", names, f"{message} {_REFINE}")


def _from_weights(target: Target, sample: Sample, log_weights: Floats) -> Iterator[Reason]:
    moved = movement(sample.watched_points, log_weights)
    for errors, limits, what in (
        (moved.shift, _SHIFT, "centre of {} by at least {:.2f} sd"),
        (moved.spread, _SPREAD, "log width of {} by at least {:.2f}"),
    ):
        if verdict := _grade(float(np.nan_to_num(errors).max()), limits):
            worst = np.argsort(-errors)[: (errors > limits[0]).sum()]
            names = _names(target, sample.watched[worst])
            change = what.format(", ".join(names), errors[worst[: len(names)]].min())
            yield Reason(verdict, names, f"Importance weights move the {change}. {_REFINE}")


def _from_misfit(target: Target, solution: Solution, log_ratios: Floats) -> Iterator[Reason]:
    # The lowest 1% are draws on a steep wall: too few to move any quantile.
    variance = float(np.var(log_ratios.clip(min=np.quantile(log_ratios, 0.01))))
    # In the default q, small misfits of many latents add up harmlessly, and are judged apart.
    allowance = 1 + target.dim / 40 if solution.qualities else 1
    if verdict := _grade(variance / allowance, _VARIANCE):
        names = tuple(block.name for block in solution.structure.blocks[:_MOST_NAMED])
        message = (
            f"The approximation does not match the joint shape of {', '.join(names)} "
            f"(log p - log q has variance {variance:.2g})."
        )
        yield Reason(verdict, names, f"{message} {_REFINE}")
    parts = solution.approximation.components()
    for quality, (weight, q) in zip(solution.qualities, parts, strict=False):
        if weight < 0.05 or not isinstance(q, Hierarchical):
            continue
        if verdict := _grade(quality.top_error, _TOP_ERROR):
            names = _names(target, q.top_coordinates)
            message = f"The distribution of {', '.join(names)} is hard to fit and may be off."
            yield Reason(verdict, names, f"{message} {_REFINE}")
        misfit = quality.latent_misfit
        if q.conditional and (verdict := _grade(misfit.max(initial=0), _LATENT_MISFIT)):
            worst = np.argsort(-misfit)[: (misfit > _LATENT_MISFIT[0]).sum()]
            names = _names(target, q.conditional.split.latent[worst])
            message = f"The shape of {', '.join(names)} is beyond the approximation."
            yield Reason(verdict, names, f"{message} {_REFINE}")


def _from_rejections(target: Target, solution: Solution, sample: Sample) -> Iterator[Reason]:
    # With no lower level, replacing refused draws just truncates q as the posterior is truncated.
    all_top = solution.structure.form == "all top"
    if verdict := _grade(sample.rejected_share, (0.8, 0.95) if all_top else _REJECTED_SHARE):
        message = (
            f"The program rejected {sample.rejected_share:.0%} of the proposed draws "
            f"({target.last_rejection() or 'the log density is not finite'}); they were replaced. "
            + mend(target.last_rejection())
        )
        yield Reason(verdict, (), message)
    if verdict := _grade(sample.stray_share, _STRAY_SHARE):
        names = tuple(block.name for block in solution.structure.blocks[:_MOST_NAMED])
        message = (
            f"{sample.stray_share:.0%} of the proposed draws of {', '.join(names)} fell where the "
            "posterior has no mass; they were replaced, which may cut a tail short."
        )
        yield Reason(verdict, names, f"{message} {_REFINE}")
