"""The regression of log p(θ) on T(θ) = ∂ log q(θ) / ∂η.

T depends on η, so C and g are kept as the weighted draws themselves and formed again at each η.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from stanslr._arrays import Floats, Ints
from stanslr.approximation.top import Top

_GAUSS_NEWTON_STEPS = 3
_MANY_TERMS = 200
_LARGEST_RATIO = 5.0


@dataclass(frozen=True)
class Design:
    """Draws of θ and the log marginal density at each, known up to a constant in each group."""

    theta: Floats
    log_p: Floats
    log_proposal: Floats
    group: Ints  # ascending
    weight: Floats  # sums to 1
    misfit: float  # Var[log p - log q] of the newest draws, under the q that made them

    def blend(self, new: "Design", weight: float, *, grouped: bool) -> "Design":
        weights = np.concatenate([(1 - weight) * self.weight, weight * new.weight])
        kept = weights > 0.01 * weights.max(initial=0)
        offset = self.group.max(initial=-1) + 1 if grouped else 0
        return Design(
            np.concatenate([self.theta, new.theta])[kept],
            np.concatenate([self.log_p, new.log_p])[kept],
            np.concatenate([self.log_proposal, new.log_proposal])[kept],
            np.concatenate([self.group, new.group + offset])[kept],
            weights[kept],
            new.misfit,
        )


def residuals(design: Design, log_q: Floats) -> tuple[Floats, Floats]:
    """log p - log q about each group's level, and the weight of each draw.

    The weights make the fixed point that of the Hellinger distance, which lies between the two
    KL divergences: q is pulled over p's tails, and a draw past a steep wall has bounded say.
    """
    ratio = np.nan_to_num(log_q - design.log_proposal, nan=-700.0).clip(-700, 700)
    error = np.nan_to_num(design.log_p - design.log_p.max() - log_q, nan=0.0).clip(-1e6, 1e6)
    top = np.full(design.group.max() + 1, -np.inf)
    np.maximum.at(top, design.group, error + 2 * ratio)
    overlap = design.weight * np.exp((error + 2 * ratio - top[design.group]) / 2)
    mass = design.weight * np.exp(ratio)
    totals = np.bincount(design.group, overlap) / np.maximum(
        np.bincount(design.group, mass), 1e-300
    )
    error = error - (top + 2 * np.log(totals.clip(1e-300, 1e300)))[design.group]
    half = np.where(np.abs(error) < 1e-6, 1e-6, error / 2)
    lift = (
        np.exp(np.minimum(ratio + np.maximum(half, 0), 50))
        * -np.expm1(-np.abs(half))
        / np.abs(half)
    )
    weight = design.weight * np.minimum(lift, _LARGEST_RATIO * (design.weight @ lift))
    return error, weight / weight.sum()


def misfit(design: Design, log_q: Floats) -> float:
    """The weighted variance of the residuals."""
    if len(log_q) < 2:
        return np.inf
    error, weight = residuals(design, log_q)
    spare = 1 - len(np.unique(design.group)) / len(error)
    return float(weight @ np.square(error.clip(-6, 6))) / max(spare, 0.1)


def solve(design: Design, top: Top) -> Floats:
    """C⁻¹g with shrinkage toward zero, by Gauss-Newton steps from `top.eta`."""
    if len(design.log_p) < 3 or not len(top.eta):
        return top.eta
    _, firsts, place = np.unique(design.group, return_index=True, return_inverse=True)
    kind = np.float32 if len(top.eta) > _MANY_TERMS else np.float64  # C is then most of the cost
    for _ in range(_GAUSS_NEWTON_STEPS):
        log_q, statistics = top.statistics(design.theta, kind)
        error, weight = residuals(design, log_q)
        shares = weight / np.maximum(np.add.reduceat(weight, firsts), 1e-300)[place]
        if not np.abs(statistics).max() <= 1e6:
            statistics = np.nan_to_num(statistics).clip(-1e6, 1e6)
        # A term that has proved large is shrunk less, as under a heavy-tailed prior.
        noise = float(np.clip(design.misfit, 1e-6, 0.3))
        shrinkage = noise * (weight @ weight) / (top.terms.prior_sd**2 + top.eta**2)
        root = _cholesky_of_c(statistics, weight, shares, firsts, shrinkage)
        centred = error - np.add.reduceat(shares * error, firsts)[place]
        g = statistics @ (weight * centred).astype(statistics.dtype) - shrinkage * top.eta
        step = lapack.dpotrs(root, g, lower=1)[0]
        before = weight @ np.square(error) + shrinkage @ np.square(top.eta)
        if g @ step < 0.1 * before and g @ step < 0.01:
            return np.asarray(top.eta + step)
        for length in (1.0, 0.4, 0.1, 0.02):
            trial = replace(top, eta=top.eta + length * step)
            after = error + log_q - trial.log_density(design.theta)
            after -= np.add.reduceat(shares * after, firsts)[place]
            if weight @ np.square(after) + shrinkage @ np.square(trial.eta) < before:
                top = trial
                break
        else:
            break
    return top.eta


def _cholesky_of_c(
    statistics: Floats, weight: Floats, shares: Floats, firsts: Ints, shrinkage: Floats
) -> Floats:
    """C is the weighted covariance of T within groups; `shares` sum to 1 in each."""
    kind = statistics.dtype
    means = np.add.reduceat(statistics * shares.astype(kind), firsts, axis=1)
    scaled = statistics - means.repeat(np.diff(firsts, append=len(weight)), axis=1)
    scaled *= np.sqrt(weight).astype(kind)
    c = (scaled @ scaled.T).astype(float, copy=False)
    rounding = max(1e-9, 100 * float(np.finfo(kind).eps))
    c[np.diag_indices_from(c)] = (1 + rounding) * c.diagonal() + shrinkage
    return np.asarray(lapack.dpotrf(c.T, lower=1, clean=0, overwrite_a=1)[0])
