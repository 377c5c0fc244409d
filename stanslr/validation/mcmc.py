"""Corrected draws by Markov chains: a run from each of q's modes, pooled by their weights."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.base import Approximation
from stanslr.diagnostics.assessment import Reason
from stanslr.engine.exact import sample_exactly
from stanslr.errors import FitError
from stanslr.inference.problem import Observer
from stanslr.results.record import Record
from stanslr.sampling.chains import by_chain
from stanslr.sampling.health import Fault
from stanslr.sampling.mixing import Mixing
from stanslr.targets.stan import StanTarget
from stanslr.validation.importance import systematic_choice
from stanslr.validation.last_resort import CHAINS, Budget, escalate
from stanslr.validation.resampled import Resampled

BUDGET = Budget()
_GRADIENTS_A_DRAW = 300  # for chains in q's coordinates; past it, they are no quicker than NUTS
_SEVERE_R_HAT, _SEVERE_ESS, _SEVERE_DIVERGENT_SHARE = 1.1, 50, 0.05
_MENDS = {
    "divergent": "It may miss a narrow region. Try a non-centred form, or tighter priors.",
    "unmixed": "Look for several modes, or for parameters that the data do not identify.",
    "short": "Run a longer NUTS from create_inits() and inv_metric().",
}


@dataclass(frozen=True)
class _Mode:
    """One mode's share of the draws."""

    values: Floats
    points: Floats
    log_p: Floats
    detail: str
    reasons: list[Reason]
    n_gradients: int = 0  # those that did not pass through the target


def run_mcmc(
    record: Record, n: int, rng: np.random.Generator, observer: Observer | None = None
) -> Resampled:
    if record.target.is_discrete:
        raise FitError('MCMC cannot move discrete parameters. Refine with method="importance".')
    q = record.approximation
    weights, parts = zip(*q.components(), strict=True)
    counts = np.bincount(systematic_choice(np.array(weights), n, rng), minlength=len(parts))
    visited = [(part, int(count)) for part, count in zip(parts, counts, strict=True) if count]
    budget = replace(BUDGET, gradients=BUDGET.gradients / len(visited))
    modes = [_sample_mode(record, part, count, budget, rng, observer) for part, count in visited]
    reasons = [reason for mode in modes for reason in mode.reasons]
    if len(visited) > 1:
        reasons.append(_doubt_of_weights(counts[counts > 0] / n))

    order = rng.permutation(n)
    pieces = [(mode.values, mode.points, mode.log_p) for mode in modes]
    values, points, log_p = (np.concatenate(part)[order] for part in zip(*pieces, strict=True))
    log_q, inside = np.full(n, np.nan), np.isfinite(points).all(axis=1)
    if inside.any():
        with np.errstate(all="ignore"):  # the chains may go where q has no mass
            log_q[inside] = q.log_density(points[inside])
    where = "q" if len(visited) == 1 else f"each of q's {len(visited)} modes"
    detail = (
        f"MCMC started from and preconditioned by {where}: {'; '.join(m.detail for m in modes)}."
    )
    spent = sum(mode.n_gradients for mode in modes)
    return Resampled(values, points, log_p, log_q, detail, tuple(reasons), spent)


def _sample_mode(
    record: Record,
    q: Approximation,
    n: int,
    budget: Budget,
    rng: np.random.Generator,
    observer: Observer | None,
) -> _Mode:
    target = record.target
    # No sampler mends an improper posterior.
    improper = any(r.lasting and r.check == "far mass" for r in record.assessment.reasons)
    has_nuts = isinstance(target, StanTarget) and bool(target.program) and not improper
    alone = len(record.approximation.components()) == 1
    with target.limited_to(_GRADIENTS_A_DRAW * max(n, 1000)), np.errstate(all="ignore"):
        run = sample_exactly(
            target, record.declarations, q, n, rng, observer, has_fallback=has_nuts, may_jump=alone
        )
    rows = _evenly(n, run.log_p.size)
    points = by_chain(run.points)[rows]
    mode = _Mode(
        target.constrain(points, int(rng.integers(2**31)), record.keep),
        points,
        by_chain(run.log_p)[rows],
        f"HMC, {run.log_p.shape[1]} chains of {run.iterations:,}, "
        + _health(run.mixing, run.divergent_share),
        _doubts("HMC", run.faults, run.mixing, run.divergent_share),
    )
    if mode.reasons and has_nuts and isinstance(target, StanTarget):
        with suppress(FitError):
            other = _by_nuts(record, target, q, n, budget, rng)
            return replace(min(other, mode, key=_badness), n_gradients=other.n_gradients)
    return mode


def _by_nuts(
    record: Record,
    target: StanTarget,
    q: Approximation,
    n: int,
    budget: Budget,
    rng: np.random.Generator,
) -> _Mode:
    last, spent = escalate(target, q, n, budget, rng)
    place = {name: index for index, name in enumerate(target.column_names())}
    chain, row = np.divmod(_evenly(n, CHAINS * last.points.shape[1]), last.points.shape[1])
    return _Mode(
        last.run.draws[chain, row][:, [place[name] for name in record.column_names]],
        last.points[chain, row],
        last.run.log_density[chain, row],
        f"NUTS, {CHAINS} chains of {last.length:,} at adapt_delta {last.delta}, "
        + _health(last.mixing, last.divergent_share),
        _doubts("NUTS", last.faults, last.mixing, last.divergent_share),
        spent,
    )


def _evenly(n: int, held: int) -> Ints:
    return np.arange(n) * held // n


def _badness(mode: _Mode) -> tuple[bool, int]:
    return any(reason.verdict == "unreliable" for reason in mode.reasons), len(mode.reasons)


def _health(mixing: Mixing, divergent_share: float) -> str:
    return (
        f"{mixing.ess.min():,.0f} or more effective draws, "
        f"R-hat up to {mixing.r_hat.max():.3f}, {divergent_share:.2%} divergent"
    )


def _doubts(
    sampler: str, faults: list[Fault], mixing: Mixing, divergent_share: float
) -> list[Reason]:
    severe = {
        "divergent": divergent_share > _SEVERE_DIVERGENT_SHARE,
        "unmixed": mixing.r_hat.max() > _SEVERE_R_HAT,
        "short": mixing.ess.min() < _SEVERE_ESS,
    }
    return [
        Reason(
            "unreliable" if severe[fault.kind] else "approximate",
            fault.parameters,
            f"{sampler} refined the fit, but {fault.message}. {_MENDS[fault.kind]}",
            check="refinement",
        )
        for fault in faults
    ]


def _doubt_of_weights(shares: Floats) -> Reason:
    listed = ", ".join(f"{share:.0%}" for share in shares)
    return Reason(
        "approximate",
        (),
        f"MCMC corrected each mode, but their shares ({listed}) are q's, which it cannot check. "
        "If the modes only swap labels, order the parameters to leave one.",
        check="refinement",
    )
