"""Corrected draws by NUTS: a run from each of q's modes, pooled by their weights."""

from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.diagnostics.assessment import Reason
from stanslr.errors import FitError
from stanslr.results.record import Record
from stanslr.targets.stan import StanTarget
from stanslr.validation.escalation import CHAINS, Budget, Round, escalate
from stanslr.validation.importance import systematic_choice
from stanslr.validation.resampled import Resampled

BUDGET = Budget()
_SEVERE_R_HAT, _SEVERE_ESS, _SEVERE_DIVERGENT_SHARE = 1.1, 50, 0.05
_MENDS = {
    "divergent": "It may miss a narrow region. Try a non-centred form, or tighter priors.",
    "unmixed": "Look for several modes, or for parameters that the data do not identify.",
    "short": "Run a longer NUTS from create_inits() and inv_metric().",
}


def run_mcmc(record: Record, n: int, rng: np.random.Generator) -> Resampled:
    target, q = record.target, record.approximation
    if not isinstance(target, StanTarget) or target.program is None:
        raise FitError("NUTS needs a Stan program's source. Load the model from its .stan file.")
    weights, parts = zip(*q.components(), strict=True)
    counts = np.bincount(systematic_choice(np.array(weights), n, rng), minlength=len(parts))
    visited = [(part, int(count)) for part, count in zip(parts, counts, strict=True) if count]
    budget = replace(BUDGET, gradients=BUDGET.gradients / len(visited))
    place = {name: index for index, name in enumerate(target.column_names())}
    columns = [place[name] for name in record.column_names]

    pieces, details, reasons, n_gradients = [], [], [], 0
    for part, count in visited:
        last, spent = escalate(target, part, count, budget, rng)
        held = last.points.shape[1]
        chain, row = np.divmod(np.arange(count) * CHAINS * held // count, held)
        values = last.run.draws[chain, row][:, columns]
        pieces.append((values, last.points[chain, row], last.run.log_density[chain, row]))
        details.append(_describe(last))
        reasons += _doubts(last)
        n_gradients += spent
    if len(visited) > 1:
        reasons.append(_doubt_of_weights(counts[counts > 0] / n))

    order = rng.permutation(n)
    values, points, log_p = (np.concatenate(part)[order] for part in zip(*pieces, strict=True))
    log_q, inside = np.full(n, np.nan), np.isfinite(points).all(axis=1)
    if inside.any():
        with np.errstate(all="ignore"):  # NUTS may go where q has no mass
            log_q[inside] = q.log_density(points[inside])
    where = "q" if len(visited) == 1 else f"each of q's {len(visited)} modes"
    detail = f"NUTS started from and preconditioned by {where}: {'; '.join(details)}."
    return Resampled(values, points, log_p, log_q, detail, tuple(reasons), n_gradients)


def _describe(last: Round) -> str:
    return (
        f"{CHAINS} chains of {last.length:,} at adapt_delta {last.delta}, "
        f"{last.mixing.ess.min():,.0f} or more effective draws, "
        f"R-hat up to {last.mixing.r_hat.max():.3f}, {last.run.divergences.sum()} divergent"
    )


def _doubts(last: Round) -> list[Reason]:
    severe = {
        "divergent": last.divergent_share > _SEVERE_DIVERGENT_SHARE,
        "unmixed": last.mixing.r_hat.max() > _SEVERE_R_HAT,
        "short": last.mixing.ess.min() < _SEVERE_ESS,
    }
    return [
        Reason(
            "unreliable" if severe[fault.kind] else "approximate",
            fault.parameters,
            f"NUTS refined the fit, but {fault.message}. {_MENDS[fault.kind]}",
        )
        for fault in last.faults
    ]


def _doubt_of_weights(shares: Floats) -> Reason:
    listed = ", ".join(f"{share:.0%}" for share in shares)
    return Reason(
        "approximate",
        (),
        f"NUTS corrected each mode, but their shares ({listed}) are q's, which it cannot check. "
        "If the modes only swap labels, order the parameters to leave one.",
    )
