"""Run an optimizer on one mode, and again for as long as a mend to q is called for."""

from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np

from stanslr._arrays import Floats, Ints
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.noise import stratified_normal
from stanslr.approximation.top import Frame, Terms, Top
from stanslr.inference.batch import BatchSchedule, optimize_batch
from stanslr.inference.leaves import MANY_LEAVES, Sweep, has_leaves, with_fitted_leaves
from stanslr.inference.marginal_start import recentred
from stanslr.inference.online import OnlineSchedule, optimize_online
from stanslr.inference.problem import Optimum, Step
from stanslr.inference.regression import HierarchicalRegression
from stanslr.inference.solution import Quality, Settings
from stanslr.inference.start import Start
from stanslr.structure.budget import TooCostlyError
from stanslr.targets.base import Target

_GOOD_MISFIT = 0.04
_AVERAGED = 4
_MOST_ROUNDS = 5
_TRIAL_ITERATIONS = 14  # enough to tell that another top should be tried instead
_MOST_RECENTRINGS = 2
_BEYOND_MENDING = 50  # times the variance at which another top is worth trying
_HARMLESS_GAP = 0.06  # its change over one sd of θ, which is the shift that it causes
_NO_GAP_BELOW = 0.05  # in Var[log p - log q]


@dataclass(frozen=True)
class Trained:
    q: Hierarchical
    quality: Quality
    converged: bool
    trace: tuple[Step, ...]


def train(
    target: Target,
    top: Ints,
    start: Start,
    settings: Settings,
    rng: np.random.Generator,
    hopeless_variance: float,
) -> Trained:
    """Between rounds: move the frame, integrate the leaves exactly, or enrich the top."""
    terms, *richer = _ladder(len(top))
    q = Hierarchical(top, Top(start.frame, terms, np.zeros(len(terms))), start.conditional)
    trace: tuple[Step, ...] = ()
    exact_leaves, add_gap, enriched, recentrings = start.skewed_leaves, False, False, 0
    result: Trained | None = None
    for _ in range(_MOST_ROUNDS):
        left = None if settings.max_iterations is None else settings.max_iterations - len(trace)
        if result is not None and left is not None and left < 2 * _AVERAGED:
            break
        if result is None and np.isfinite(hopeless_variance):
            left = min(left or _TRIAL_ITERATIONS, _TRIAL_ITERATIONS)
        try:
            if exact_leaves and q.conditional:
                q = replace(q, conditional=with_fitted_leaves(q.conditional, rng))
            add_gap = add_gap or (exact_leaves and (_is_all_leaves(q) or _gap_matters(q)))
            regression = HierarchicalRegression(
                target, q, hold_leaves=exact_leaves, add_gap=add_gap
            )
            optimum = _optimize(regression, settings, left, rng, thorough=enriched)
        except (TooCostlyError, np.linalg.LinAlgError):
            if result is None:
                raise
            break
        trace += optimum.trace
        optimum, quality = _outcome(regression, optimum, settings)
        q = regression.approximation(optimum.eta)
        if result is not None and _is_setback(quality, result.quality, enriched=enriched):
            break
        improving = (
            result is None or quality.residual_variance < 0.7 * result.quality.residual_variance
        )
        result = Trained(q, quality, optimum.converged, trace)
        settled = quality.top_misfit < _GOOD_MISFIT and optimum.converged

        beyond_mending = 1 if exact_leaves and _is_solved_afresh(q) else _BEYOND_MENDING
        if quality.residual_variance > beyond_mending * hopeless_variance:
            break

        now_exact = not add_gap and quality.residual_variance > _NO_GAP_BELOW and _gap_matters(q)
        if now_exact:
            exact_leaves = add_gap = True
        poor = not settled or (
            len(quality.latent_misfit) > 0 and quality.residual_variance > _NO_GAP_BELOW
        )
        # With no interpolant to outgrow, a fair fit gains nothing from another frame.
        poor &= not (_is_solved_afresh(q) and optimum.converged and quality.residual_variance < 0.5)
        if poor and recentrings < _MOST_RECENTRINGS and (frame := _moved_frame(q.top, rng)):
            conditional = q.conditional and recentred(q.conditional, frame, rng)
            q = Hierarchical(top, Top(frame, q.top.terms, 0 * q.top.eta), conditional)
            recentrings += 1
        elif quality.residual_variance > hopeless_variance and not exact_leaves:
            break
        elif now_exact:
            continue
        elif not settled and richer:
            terms, enriched = richer.pop(), True
            q = replace(q, top=Top(q.top.frame, terms, terms.carried(q.top.terms, q.top.eta)))
        elif not (improving and _latents_unsettled(quality)):
            break
    assert result is not None
    if result.q.conditional is not None:
        newton = result.q.conditional.newton
        newton.learning, newton.budget = False, None
    return replace(result, trace=trace)


def _is_solved_afresh(q: Hierarchical) -> bool:
    """Whether each draw of θ needs Newton's method."""
    return q.conditional is not None and q.conditional.interpolant is None


def _is_all_leaves(q: Hierarchical) -> bool:
    """Whether quadrature would give log p(θ) exactly, and at a moderate cost."""
    layout = q.conditional.newton.layout if q.conditional else None
    return layout is not None and not layout.n_border and layout.n_band < MANY_LEAVES


def _outcome(
    regression: HierarchicalRegression, optimum: Optimum, settings: Settings
) -> tuple[Optimum, Quality]:
    """Where the optimizer ended, or its best iterate if it went on to run away."""
    recent = regression.history[-(1 if settings.optimizer == "batch" else _AVERAGED) :]
    assert regression.calmest is not None
    eta, calmest = regression.calmest
    if median(q.residual_variance for q in recent) > 10 + 30 * calmest.residual_variance:
        return replace(optimum, eta=eta, converged=False), calmest
    return optimum, _pooled(recent)


def _is_setback(new: Quality, old: Quality, *, enriched: bool) -> bool:
    """Covering more of a tail may lower the evidence bound, but only by about the variance."""
    fell = new.elbo < old.elbo - 1 - old.residual_variance / 2
    return fell or (enriched and new.top_misfit > 1.5 * old.top_misfit)


def _latents_unsettled(quality: Quality) -> bool:
    """Tails are learned slowly, so a marked misfit earns another round."""
    size = len(quality.latent_misfit)
    return size > 0 and quality.residual_variance > 0.12 + size / 600


def _pooled(recent: list[Quality]) -> Quality:
    """One far draw of θ can multiply an iteration's misfit, so that takes the median."""
    return Quality(
        fmean(quality.elbo for quality in recent),
        fmean(quality.residual_variance for quality in recent),
        median(quality.top_misfit for quality in recent),
        np.mean([quality.latent_misfit for quality in recent], axis=0),
    )


def _ladder(dim: int) -> list[Terms]:
    """The first set of terms, then the richest that stays affordable."""
    first = Terms.of(dim, 2 if dim <= 3 else 1 if dim <= 6 else 0)
    if dim > 24:
        return [first]
    return [first, Terms.of(dim, 3 if dim <= 7 else 2 if dim <= 10 else 1)]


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
    *,
    thorough: bool,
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
    draws = max(regression.n_min // 2, 24) * (2 if thorough and regression.n_min < 200 else 1)
    online = OnlineSchedule(
        draws=draws,
        c_mss=1.0,
        c_tol=0.01,
        least_iterations=3,
        most_iterations=most_iterations or 24,
        averaging_iterations=_AVERAGED,
        step_offset=4.0,
        memory=2,
    )
    return optimize_online(regression, regression.start, rng, online, settings.observer)
