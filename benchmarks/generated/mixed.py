"""Linear mixed models: funnels, ridges, and scales with a second mode where their prior is.

With y = X b + W u + noise and normal b and u, only the two scales need quadrature.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.generated.priors import Scalar, declarations, lognormal, some_scale, statements
from benchmarks.generated.problem import (
    Marginals,
    Problem,
    log_uniform,
    marginals_of,
    pick,
    program,
    rounded,
    some_unit,
)
from benchmarks.generated.quadrature import posterior_draws
from benchmarks.generated.truth import LEAST_DRAWS

_LARGEST_DENSE = 200  # predictors; more would make a gradient dear


class _Draws(NamedTuple):
    scales: dict[str, np.ndarray]
    b: np.ndarray
    u: np.ndarray


def _mixed_draws(
    rng: Generator,
    y: np.ndarray,
    x: np.ndarray,
    prior_sd: float,
    w: np.ndarray,
    scales: Sequence[Scalar],
) -> _Draws:
    """The scales are those of u and of the noise, which is 1 if there is no second."""
    p, columns = x.shape[1], np.column_stack([x, y])
    eigenvalues, axes = np.linalg.eigh(w.T @ w)
    seen = eigenvalues > 1e-13 * eigenvalues[-1]
    eigenvalues = eigenvalues * seen
    crossed = axes.T @ (w.T @ columns) * seen[:, None]
    basis = w @ axes[:, seen] / np.sqrt(eigenvalues[seen])
    inside = basis.T @ columns
    outside = (columns - basis @ inside) * (seen.sum() < len(y))
    products = np.einsum("ki,kj->kij", inside, inside).reshape(len(inside), -1)

    def given(tau: np.ndarray, sigma: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        """The precision of b, its mean, and the log likelihood with b and u integrated out."""
        noise = np.ones_like(tau) if sigma is None else sigma**2
        variances = noise[:, None] + np.outer(tau**2, eigenvalues[seen])
        moments = (1 / variances @ products).reshape(-1, p + 1, p + 1)
        moments += outside.T @ outside / noise[:, None, None]
        precision = moments[:, :p, :p] * (1 + 1e-12 * np.eye(p)) + np.eye(p) / prior_sd**2
        mean = np.linalg.solve(precision, moments[:, :p, p:])[:, :, 0]
        misfit = moments[:, p, p] - (mean * moments[:, :p, p]).sum(axis=1)
        log_det = np.log(variances).sum(axis=1) + (len(y) - seen.sum()) * np.log(noise)
        return precision, mean, -0.5 * (misfit + log_det + np.linalg.slogdet(precision)[1])

    drawn = posterior_draws(lambda *values: given(*values)[2], scales, rng, LEAST_DRAWS)
    precision, mean, _ = given(*drawn)
    roots = np.linalg.cholesky(precision)
    b = mean + np.linalg.solve(roots.mT, rng.normal(size=(*mean.shape, 1)))[:, :, 0]
    noise = drawn[1][:, None] ** 2 if len(drawn) > 1 else 1
    variances = 1 / (drawn[0][:, None] ** -2 + eigenvalues / noise)
    u = variances * (crossed[:, p] - b @ crossed[:, :p].T) / noise
    u += np.sqrt(variances) * rng.normal(size=u.shape)
    return _Draws({s.name: x for s, x in zip(scales, drawn, strict=True)}, b, u @ axes.T)


class GroupEffects(NamedTuple):
    """`theta`, normal about `mu` with scale `tau`, in one of the ways that people write it."""

    parameter: str
    transformed: str
    prior: str


def some_effects(rng: Generator) -> GroupEffects:
    forms = (
        GroupEffects("vector[J] theta", "", "theta ~ normal(mu, tau)"),
        GroupEffects("vector[J] z", "vector[J] theta = mu + tau * z", "z ~ std_normal()"),
        GroupEffects("vector<offset=mu, multiplier=tau>[J] theta", "", "theta ~ normal(mu, tau)"),
    )
    return forms[rng.integers(len(forms))]


def varying_intercepts(rng: Generator, size: int) -> Problem:
    unit, count, slopes = some_unit(rng), max(size - 4, 3), int(rng.integers(1, 4))
    most = pick(rng, 3, 6, 20) if count < 100 else 4
    group = np.repeat(np.arange(count), rng.integers(1, most + 1, count) + (np.arange(count) < 3))
    x = rng.normal(rng.normal(0, pick(rng, 0, 3), slopes), 1, (group.size, slopes))
    theta = rng.normal(rng.normal(0, 2), log_uniform(rng, 0.05, 3), count)
    y = unit * rng.normal(theta[group] + x @ rng.normal(size=slopes), 1)
    scales = some_scale(rng, "tau", unit), some_scale(rng, "sigma", unit)
    prior_sd, effects = rounded(unit * pick(rng, 2.5, 5, 10, 100)), some_effects(rng)
    code = program(
        [
            *("int N", "int J", "int K", "array[N] int<lower=1, upper=J> group"),
            *("matrix[N, K] x", "vector[N] y"),
        ],
        ["real mu", "vector[K] beta", *declarations(*scales), effects.parameter],
        [
            *(f"{name} ~ normal(0, {prior_sd:g})" for name in ("mu", "beta")),
            *statements(*scales),
            effects.prior,
            "y ~ normal(theta[group] + x * beta, sigma)",
        ],
        [effects.transformed],
    )

    def marginals(rng: Generator) -> Marginals:
        design = np.column_stack([np.ones(len(y)), x])
        drawn, b, u = _mixed_draws(rng, y, design, prior_sd, np.eye(count)[group], scales)
        return marginals_of(**drawn, mu=b[:, 0], beta=b[:, 1:], theta=b[:, :1] + u)

    data = {"N": len(y), "J": count, "K": slopes, "group": group + 1, "x": x, "y": y}
    return Problem(code, data, marginals)


def meta_analysis(rng: Generator, size: int) -> Problem:
    unit, count = some_unit(rng), max(size - 2, 2)
    se = unit * rng.lognormal(-0.5, pick(rng, 0.2, 0.7), count)
    y = rng.normal(unit * rng.normal(rng.normal(), log_uniform(rng, 0.03, 2), count), se)
    tau, effects = some_scale(rng, "tau", unit), some_effects(rng)
    prior_sd = rounded(unit * pick(rng, 2, 5, 50))
    code = program(
        ["int J", "vector[J] y", "vector<lower=0>[J] se"],
        ["real mu", tau.declaration, effects.parameter],
        [f"mu ~ normal(0, {prior_sd:g})", tau.statement, effects.prior, "y ~ normal(theta, se)"],
        [effects.transformed],
    )

    def marginals(rng: Generator) -> Marginals:
        drawn, b, u = _mixed_draws(rng, y / se, 1 / se[:, None], prior_sd, np.diag(1 / se), [tau])
        return marginals_of(**drawn, mu=b[:, 0], theta=b + u)

    return Problem(code, {"J": count, "y": y, "se": se}, marginals)


def local_level(rng: Generator, size: int) -> Problem:
    """A third have a prior that expects almost no drift, about as firmly as the data deny it."""
    unit, steps = some_unit(rng), max(size - 2, 3)
    drift = log_uniform(rng, 0.5, 4) / steps**0.5
    y = unit * rng.normal(rng.normal() + rng.normal(0, drift, steps + 1).cumsum(), 0.5)
    scales = [some_scale(rng, "tau", unit), some_scale(rng, "sigma", unit)]
    if rng.random() < 1 / 3:
        evidence = max(np.square((y - y.mean()) / (0.5 * unit)).sum() / 2 - 0.7 * steps, 4)
        gap = rng.uniform(3, 5)
        sd = max(gap / np.sqrt(2 * evidence * log_uniform(rng, 0.6, 1.5)), 0.3)
        scales = [lognormal("tau", unit * drift * np.exp(-gap), sd)]
    noise, prior_sd = rounded(0.5 * unit), rounded(unit * pick(rng, 2, 10))
    innovations = "vector[T] level = start + tau * cumulative_sum(z)"
    walk = "level ~ normal(append_row(start, level[1:T - 1]), tau)"
    parameter, transformed, prior = pick(
        rng, *[("vector[T] z", innovations, "z ~ std_normal()")] * 2, ("vector[T] level", "", walk)
    )
    code = program(
        ["int T", "vector[T + 1] y"],
        ["real start", *declarations(*scales), parameter],
        [
            *(f"start ~ normal(0, {prior_sd:g})", *statements(*scales), prior),
            f"y ~ normal(append_row(start, level), {'sigma' if len(scales) > 1 else noise})",
        ],
        [transformed],
    )

    def marginals(rng: Generator) -> Marginals:
        known = 1 if len(scales) > 1 else noise
        ones, sums = np.ones((steps + 1, 1)), np.tri(steps + 1, steps, -1)
        drawn, b, u = _mixed_draws(rng, y / known, ones / known, prior_sd, sums / known, scales)
        return marginals_of(**drawn, start=b[:, 0], level=b + u.cumsum(axis=1))

    return Problem(code, {"T": steps, "y": y}, marginals)


def ridge_regression(rng: Generator, size: int) -> Problem:
    """The predictors are correlated, and may outnumber the rows."""
    unit, count = some_unit(rng), int(np.clip(size - 3, 2, _LARGEST_DENSE))
    rows, shared = 5 + round(count * log_uniform(rng, 0.6, 3)), pick(rng, 0, 0.5, 0.95)
    x = shared**0.5 * rng.normal(size=(rows, 1))
    x = x + (1 - shared) ** 0.5 * rng.normal(size=(rows, count))
    beta = rng.normal(0, log_uniform(rng, 0.3, 3) / count**0.5, count)
    y = unit * rng.normal(rng.normal() + x @ beta, 1)
    scales = some_scale(rng, "tau", unit), some_scale(rng, "sigma", unit)
    prior_sd = rounded(5 * unit)
    likelihood = pick(
        rng, "normal_id_glm(x, alpha, beta, sigma)", "normal(alpha + x * beta, sigma)"
    )
    parameter, transformed, prior = pick(
        rng,
        ("vector[K] z", "vector[K] beta = tau * z", "z ~ std_normal()"),
        ("vector[K] beta", "", "beta ~ normal(0, tau)"),
    )
    code = program(
        ["int N", "int K", "matrix[N, K] x", "vector[N] y"],
        ["real alpha", *declarations(*scales), parameter],
        [
            *(f"alpha ~ normal(0, {prior_sd:g})", *statements(*scales), prior),
            f"y ~ {likelihood}",
        ],
        [transformed],
    )

    def marginals(rng: Generator) -> Marginals:
        drawn, b, u = _mixed_draws(rng, y, np.ones((rows, 1)), prior_sd, x, scales)
        return marginals_of(**drawn, alpha=b[:, 0], beta=u)

    return Problem(code, {"N": rows, "K": count, "x": x, "y": y}, marginals)


FAMILIES = varying_intercepts, meta_analysis, local_level, ridge_regression
