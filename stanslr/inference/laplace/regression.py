"""The default approximation's two regressions, as one problem for the optimizers."""

from dataclasses import dataclass, replace

import numpy as np

from stanslr._arrays import Floats
from stanslr.approximation.hierarchical import Hierarchical
from stanslr.approximation.noise import stratified_normal
from stanslr.approximation.top import SPLINE, log_standard_normal
from stanslr.inference.laplace import innovation_regression, top_regression
from stanslr.inference.laplace.innovation_regression import Moments, Tally
from stanslr.inference.laplace.leaves import Sweep
from stanslr.inference.laplace.top_regression import Design
from stanslr.inference.solution import Quality
from stanslr.targets.base import Target

_GROUP = 4  # draws of θ that share their noise in x, which then cancels from differences
_LATENT_WEIGHT = 4.0
_CHUNK_NUMBERS = 40_000


@dataclass(frozen=True)
class Statistics:
    design: Design
    moments: Moments | None
    quality: Quality


class HierarchicalRegression:
    """η is the top's entries followed by the innovations' coefficients."""

    def __init__(
        self, target: Target, q: Hierarchical, *, hold_leaves: bool = False, add_gap: bool = False
    ) -> None:
        self._target, self._q, self._hold_leaves, self._add_gap = target, q, hold_leaves, add_gap
        self._n_top = len(q.top.terms)
        self._innovations = q.conditional.innovations if q.conditional else None
        self._top_fisher = SPLINE.fisher.diagonal()[q.top.terms.coefficient]
        self._inflation = 1 + 0.3 / np.sqrt(max(q.top.dim, 1))
        self.n_min = _GROUP * max(-(-self._n_top // _GROUP), 4)
        # Without a border the leaves' quadrature gives log p(θ) itself, free of noise.
        bordered = q.conditional is None or q.conditional.newton.layout.n_border > 0
        self._shares_noise = self._innovations is not None and (bordered or not add_gap)
        self.history: list[Quality] = []
        self.start = q.top.eta
        if q.conditional and self._innovations is not None:
            self.start = np.concatenate([q.top.eta, self._innovations.ravel()])
            self._layout = q.conditional.newton.layout
            starts = [variable.start for variable in target.variables]
            self._variable_of = np.searchsorted(starts, q.conditional.split.latent, side="right")

    def approximation(self, eta: Floats) -> Hierarchical:
        q = replace(self._q, top=replace(self._q.top, eta=eta[: self._n_top]))
        if q.conditional is None or self._innovations is None:
            return q
        return replace(q, conditional=replace(q.conditional, innovations=self._lower(eta)))

    def _lower(self, eta: Floats) -> Floats:
        assert self._innovations is not None
        return eta[self._n_top :].reshape(self._innovations.shape)

    def estimate(self, eta: Floats, seed: int, n_draws: int) -> Statistics:
        rng, q = np.random.default_rng(seed), self.approximation(eta)
        n_draws = _GROUP * -(-n_draws // _GROUP)
        noise = stratified_normal(rng, n_draws, q.top.dim)
        theta, log_q = q.top.transform(self._inflation * noise)
        log_ratio = log_standard_normal(self._inflation * noise) - log_standard_normal(noise)
        log_proposal = log_q - log_ratio - q.top.dim * np.log(self._inflation)

        moments = None
        if self._innovations is None:
            log_p = self._exact_marginal(q, theta)
            joint, group = log_p[:, None], np.zeros(n_draws, int)
            log_p = _hold_where_refused(log_p, log_q)
        else:
            log_p, joint, moments = self._noisy_marginal(q, theta, rng)
            group = np.arange(n_draws) // (_GROUP if self._shares_noise else n_draws)
        kept = np.isfinite(log_p + log_q)
        even = np.full(kept.sum(), 1 / max(kept.sum(), 1))
        design = Design(theta[kept], log_p[kept], log_proposal[kept], group[kept], even, 0.0)
        design = replace(design, misfit=top_regression.misfit(design, log_q[kept]))
        elbo, variance = _mean_and_variance(joint - log_q[:, None], np.exp(log_ratio))
        quality = Quality(elbo, variance, design.misfit, moments.misfit if moments else np.zeros(0))
        self.history.append(quality)
        return Statistics(design, moments, quality)

    def _exact_marginal(self, q: Hierarchical, theta: Floats) -> Floats:
        if q.conditional is None:
            return self._target.log_density(theta[:, np.argsort(q.top_coordinates)])
        if not q.top.dim:
            return q.conditional.gaussians(theta)[1].log_marginal.repeat(len(theta))
        parts = np.array_split(theta, -(-len(theta) // q.conditional.chunk))
        return np.concatenate([q.conditional.gaussians(part)[1].log_marginal for part in parts])

    def _noisy_marginal(
        self, q: Hierarchical, theta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Moments]:
        """E[log p - log q(x | θ)] on shared noise; the same on each θ's own; and the moments."""
        assert q.conditional is not None
        size = len(q.conditional.split.latent)
        own = stratified_normal(rng, len(theta), size)
        shared = stratified_normal(rng, len(theta) // _GROUP, size)
        log_p, joint = np.zeros(len(theta)), np.empty((len(theta), 2))
        tally = Tally(q.conditional, self._layout.n_band * self._hold_leaves)
        chunk = min(
            q.conditional.chunk if q.top.dim else len(theta), max(_CHUNK_NUMBERS // size, 1)
        )
        for first in range(0, len(theta), chunk):
            rows = np.arange(first, min(first + chunk, len(theta)))
            section, gaussians = q.conditional.gaussians(theta[rows])
            noise = own[rows].reshape(len(section.theta), -1, size)
            if self._add_gap:
                sweep = Sweep.of(section, gaussians, q.conditional.coefficients(section.theta))
                log_p[rows] = sweep.divergences().sum(axis=1)
                if not self._shares_noise:
                    log_p[rows] += sweep.bound
            ratios = tally.add(section, gaussians, noise)
            joint[rows] = ratios.reshape(len(noise), 2, -1).mT.reshape(-1, 2)
            if q.top.dim and self._shares_noise:
                pairs = shared[rows // _GROUP, None] * np.array([[1.0], [-1.0]])
                x, log_q = q.conditional.transform(section.theta, gaussians, pairs)
                log_p[rows] += (section.log_density(x) - log_q).mean(axis=1)
        return log_p, joint, tally.moments()

    def blend(self, old: Statistics, new: Statistics, weight: float) -> Statistics:
        design = old.design.blend(new.design, weight, grouped=self._shares_noise)
        moments = old.moments and new.moments and old.moments.blend(new.moments, weight)
        return Statistics(design, moments, new.quality)

    def solve(self, statistics: Statistics, eta: Floats) -> Floats:
        top = top_regression.solve(statistics.design, self.approximation(eta).top)
        if statistics.moments is None:
            return top
        lower = innovation_regression.solve(
            statistics.moments, self._lower(eta), self._variable_of, self._layout
        )
        return np.concatenate([top, lower.ravel()])

    def inner(self, statistics: Statistics, a: Floats, b: Floats) -> float:
        """The Fisher metric, averaged over the coordinates of each level."""
        n_top = self._n_top
        product = float(a[:n_top] * self._top_fisher @ b[:n_top]) / max(self._q.top.dim, 1)
        if self._innovations is not None:
            products = innovation_regression.fisher_products(self._lower(a), self._lower(b))
            # Misfits of many latents add up in the marginal of θ, so they count for more.
            product += products.mean() * _LATENT_WEIGHT
        return product

    def is_proper(self, eta: Floats) -> bool:
        """Every finite η is a distribution."""
        return bool(np.isfinite(eta.sum()))

    def residual_variance(self, statistics: Statistics) -> float:
        return statistics.quality.residual_variance


def _hold_where_refused(log_p: Floats, log_q: Floats) -> Floats:
    """Refused draws are replaced, so q may cover them; but left free it would drift out there."""
    refused = ~np.isfinite(log_p)
    if refused.all() or refused.mean() < 0.4:
        return log_p
    return np.where(refused, log_q + np.median((log_p - log_q)[~refused]) - 0.1, log_p)


def _mean_and_variance(log_ratios: Floats, weights: Floats) -> tuple[float, float]:
    finite = np.isfinite(log_ratios)
    if finite.sum() < 2:
        return -np.inf, np.inf
    weights, values = np.broadcast_to(weights[:, None], finite.shape)[finite], log_ratios[finite]
    low, middle, high = np.sort(values)[[len(values) // 4, len(values) // 2, 3 * len(values) // 4]]
    values = values.clip(min=middle - 5 - 5 * (high - low))  # one draw past a wall must not decide
    mean = float(np.average(values, weights=weights))
    variance = float(np.average(np.square(values - mean), weights=weights))
    return mean + float(np.log(finite.mean())), variance  # refused draws are replaced
