"""Whether q's own draws are right, by importance weights or by the chains that have been run."""

from collections.abc import Iterator, Sequence

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.approximation.base import Approximation
from stanslr.diagnostics import limits
from stanslr.diagnostics.assessment import Reason
from stanslr.diagnostics.errors import NORMAL_IQR, Errors
from stanslr.sampling.weighted import Weighted
from stanslr.targets.base import Target

REFINE = "Call fit.refine(), or fit with --refine."
_SCATTER_REACH = 4.0  # standard deviations
_MEASURES = (
    "{:.2f} sd in centre",
    "{:.2f} in log width",
    "{:.2f} sd at an end of the 95% interval",
)


def check_misfit(target: Target, weighted: Weighted) -> Iterator[Reason]:
    """Whether q is close enough for its own draws to vouch for it."""
    p, q = weighted.p_weights, weighted.q_weights
    is_uneven = not q @ q >= limits.LEAST_EFFECTIVE_SHARE * (p @ p)
    is_uneven |= weighted.steep_share(limits.STEEP) > limits.STEEP_SHARE
    if verdict := limits.grade(weighted.misfit, limits.MISFIT) or (is_uneven and "approximate"):
        names = tuple(v.name for v in target.variables if v.size)[: limits.MOST_NAMED]
        message = (
            f"The approximation does not match the joint shape of {', '.join(names)} "
            f"(log p - log q has variance {weighted.misfit:.2g}). {REFINE}"
        )
        yield Reason(verdict, names, message, check="misfit")


def check_near_mass(q: Approximation, level: float, seen: Sequence[Weighted]) -> Iterator[Reason]:
    """Mass that this q lacks and any earlier draw has met. `level` is its usual log p - log q."""
    ratios = np.concatenate([_log_ratios(q, each, seen[-1].misfit) for each in seen]) - level
    weights = np.exp(np.concatenate([each.log_p - each.log_proposal for each in seen]) - level)
    share = weights[ratios > np.log(limits.COVERED_RATIO)].sum() / len(weights)
    if verdict := limits.grade(share / (1 + share), limits.MISSED_SHARE):
        message = (
            f"About {share / (1 + share):.0%} of the posterior lies beside the draws. {REFINE}"
        )
        yield Reason(verdict, (), message, check="near mass")


def _log_ratios(q: Approximation, draws: Weighted, misfit: float) -> Floats:
    """log p - log q, less what a refit to these very draws may have added.

    With many coordinates, small changes add up at those draws and scatter the bulk of them.
    """
    ratios = draws.log_p - q.log_density(draws.points)
    low, high = np.quantile(ratios[draws.is_accepted], [0.25, 0.75])
    excess = np.nan_to_num(((high - low) / NORMAL_IQR) ** 2 - 2 * (misfit + draws.misfit), posinf=0)
    return np.asarray(ratios - _SCATTER_REACH * np.sqrt(max(excess, 0)))


def check_weights(errors: Errors) -> Iterator[Reason]:
    if errors.unproven.any():
        seen = "Importance weights move the draws of {}, by up to {}."
        yield _reason(errors, errors.unproven, seen, "reweighting")


def check_drift(errors: Errors, *, is_strict: bool) -> Iterator[Reason]:
    """Exact steps leave a right q where it is."""
    if (off := errors.beyond_noise(*(limits.STRICT_DRIFT if is_strict else limits.DRIFT))).any():
        yield _reason(
            errors, off, "Markov chains drift from the draws of {}, by up to {}.", "drift"
        )


def check_precision(target: Target, chances: Floats) -> Iterator[Reason]:
    """Whether the chains that fitted q ran long enough."""
    if verdict := limits.grade(float(chances.sum()), limits.RISK):
        worst = np.argsort(-chances, kind="stable")[:3]
        names = tuple(target.coordinate_name(int(index)) for index in worst)
        message = f"The chains have not pinned down {', '.join(names)}. {REFINE}"
        yield Reason(verdict, names, message, check="convergence")


def _reason(errors: Errors, off: Bools, seen: str, check: str) -> Reason:
    severity = np.where(off, errors.size / limits.ERRORS, -1)
    worst = np.argsort(-severity.max(axis=0))[: min(off.any(axis=0).sum(), limits.MOST_NAMED)]
    names = tuple(errors.names[column] for column in worst)
    sizes = [
        measure.format(size[row].max())
        for measure, size, row in zip(_MEASURES, errors.size, off, strict=True)
        if row.any()
    ]
    is_severe = (off & (errors.size - errors.noise > limits.MISLEADING * limits.ERRORS))[:2].any()
    message = f"{seen.format(', '.join(names), ' and '.join(sizes))} {REFINE}"
    return Reason("unreliable" if is_severe else "approximate", names, message, check=check)
