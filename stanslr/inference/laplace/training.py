"""Fit q(θ) q(x | θ) about one mode, on its own draws."""

from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.noise import stratified_normal
from stanslr.approximation.top import Frame, Terms, Top
from stanslr.inference.batch import BatchSchedule, optimize_batch
from stanslr.inference.laplace.leaves import MANY_LEAVES, Sweep, has_leaves, with_fitted_leaves
from stanslr.inference.laplace.marginal_start import recentred
from stanslr.inference.laplace.regression import HierarchicalRegression
from stanslr.inference.laplace.start import Start
from stanslr.inference.online import OnlineSchedule, optimize_online
from stanslr.inference.problem import Optimum, Step
from stanslr.inference.solution import Quality, Settings
from stanslr.targets.base import Target

_AVERAGED = 4
_HARMLESS_GAP = 0.06  # its change over one sd of θ, which is the shift that it causes
_EXACT_BELOW = 0.05  # in Var[log p - log q]


@dataclass(frozen=True)
class Trained:
    q: Hierarchical
    quality: Quality
    converged: bool
    trace: tuple[Step, ...]


def train(
    target: Target, top: Ints, start: Start, settings: Settings, rng: np.random.Generator
) -> Trained:
    """One round, and another if q(θ) has left its frame or the leaves need their quadrature."""
    terms = Terms.of(len(top))
    q = Hierarchical(top, Top(start.frame, terms, np.zeros(len(terms))), start.conditional)
    add_gap = False
    if start.skewed_leaves:
        q = _with_exact_leaves(q, rng)
        add_gap = _is_all_leaves(q) or _gap_matters(q)
    first = _round(target, q, settings, rng, (), hold_leaves=start.skewed_leaves, add_gap=add_gap)
    q, variance = first.q, first.quality.residual_variance
    spent = len(first.trace) + 2 * _AVERAGED > (settings.max_iterations or np.inf)
    if spent or variance < _EXACT_BELOW or not variance < greatest_usable_variance(target.dim):
        return first
    gap_found = not add_gap and _gap_matters(q)
    if frame := _moved_frame(q.top, rng):
        conditional = q.conditional and recentred(q.conditional, frame, rng)
        q = Hierarchical(top, Top(frame, terms, np.zeros(len(terms))), conditional)
    elif not gap_found:
        return first
    if hold := start.skewed_leaves or gap_found:
        q = _with_exact_leaves(q, rng)
    add_gap |= gap_found
    second = _round(target, q, settings, rng, first.trace, hold_leaves=hold, add_gap=add_gap)
    # Covering more of a tail may lower the evidence bound, but only by about the variance.
    return first if second.quality.elbo < first.quality.elbo - 1 - variance / 2 else second


def greatest_usable_variance(dim: int) -> float:
    """Of log p - log q. Small misfits in many latents add up, and do no harm."""
    return 3 + dim / 50


def _with_exact_leaves(q: Hierarchical, rng: np.random.Generator) -> Hierarchical:
    return replace(q, conditional=q.conditional and with_fitted_leaves(q.conditional, rng))


def _round(
    target: Target,
    q: Hierarchical,
    settings: Settings,
    rng: np.random.Generator,
    earlier: tuple[Step, ...],
    **leaves: bool,
) -> Trained:
    regression = HierarchicalRegression(target, q, **leaves)
    left = settings.max_iterations and settings.max_iterations - len(earlier)
    optimum = _optimize(regression, settings, left, rng)
    quality = _pooled(regression.history[-(1 if settings.optimizer == "batch" else _AVERAGED) :])
    q = regression.approximation(optimum.eta)
    return Trained(q, quality, optimum.converged, earlier + optimum.trace)


def _is_all_leaves(q: Hierarchical) -> bool:
    """Whether quadrature would give log p(θ) exactly, and at a moderate cost."""
    layout = q.conditional.newton.layout if q.conditional else None
    return layout is not None and not layout.n_border and layout.n_band < MANY_LEAVES


def _pooled(recent: list[Quality]) -> Quality:
    """One far draw of θ can multiply an iteration's misfit, so that takes the median."""
    return Quality(
        fmean(quality.elbo for quality in recent),
        fmean(quality.residual_variance for quality in recent),
        median(quality.top_misfit for quality in recent),
        np.mean([quality.latent_misfit for quality in recent], axis=0),
    )


def _moved_frame(top: Top, rng: np.random.Generator) -> Frame | None:
    """A frame from q(θ)'s own moments, if the present one no longer fits them."""
    if not top.dim:
        return None
    theta = top.transform(stratified_normal(rng, 100 + 20 * top.dim, top.dim))[0]
    v = top.frame.standardise(theta)
    if not np.isfinite(v).all():
        return None
    v = v.clip(*np.quantile(v, [0.02, 0.98], axis=0))  # a stray draw must not set the frame
    mean, covariance = v.mean(axis=0), np.atleast_2d(np.cov(v.T))
    if np.abs(mean).max() < 1.5 and np.abs(np.log(covariance.diagonal())).max() < 2 * np.log(2):
        return None
    root = np.linalg.cholesky(covariance + 1e-9 * covariance.trace() * np.eye(top.dim))
    return Frame(top.frame.place(mean), top.frame.root @ root)


def _leaf_divergences(q: Hierarchical, z: Floats) -> Floats:
    """By θ, placed at these quantiles of the top, and by leaf; one zero where there are none."""
    lower = q.conditional
    if lower is None or lower.innovations is None or not has_leaves(lower.newton.layout):
        return np.zeros((1, 1))
    section, gaussians = lower.gaussians(q.top.transform(z)[0])
    return Sweep.of(section, gaussians, lower.coefficients(section.theta)).divergences()


def _gap_matters(q: Hierarchical) -> bool:
    """Whether the leaves' divergence changes enough over q(θ) to shift it."""
    return any(
        np.ptp(_leaf_divergences(q, 1.5 * np.stack([axis, -axis])).sum(axis=1)) > 3 * _HARMLESS_GAP
        for axis in np.eye(q.top.dim)
    )


def _optimize(
    regression: HierarchicalRegression,
    settings: Settings,
    most_iterations: int | None,
    rng: np.random.Generator,
) -> Optimum:
    if settings.optimizer == "batch":
        batch = BatchSchedule(
            least_draws=40,
            c_mss=2.0,
            c_tol=2e-3,
            most_iterations=most_iterations or 24,
            most_trials=3,
        )
        return optimize_batch(regression, regression.start, rng, batch, settings.observer)
    online = OnlineSchedule(
        draws=max(regression.n_min // 2, 24),
        c_mss=1.0,
        c_tol=0.01,
        least_iterations=3,
        most_iterations=most_iterations or 24,
        averaging_iterations=_AVERAGED,
        step_offset=4.0,
        memory=2,
    )
    return optimize_online(regression, regression.start, rng, online, settings.observer)
