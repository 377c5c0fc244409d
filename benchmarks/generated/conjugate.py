"""Posteriors that are known by construction: mixtures of normals, Student t and gamma."""

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, softmax

from benchmarks.generated.priors import declarations, positive, statements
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

_LARGEST_DENSE = 150  # predictors; more would make a gradient dear


def _predictors(rng: Generator, rows: int, count: int) -> np.ndarray:
    shared = pick(rng, 0, 0.5, 0.9)
    x = (1 - shared) ** 0.5 * rng.normal(size=(rows, count))
    return np.asarray(x + shared**0.5 * rng.normal(size=(rows, 1)))


def mixture_prior(rng: Generator, size: int) -> Problem:
    """A regression whose first effects have a prior with a component for each earlier study.

    The posterior has a normal mode for each. Their number, mass, width and distance are drawn, and
    the prior's weights are solved for.
    """
    count, modes, mixed = min(size, _LARGEST_DENSE), pick(rng, 2, 2, 3, 4), pick(rng, 1, 1, 2)
    x = _predictors(rng, count + pick(rng, 5, 30), count)
    y = rng.normal(x @ rng.normal(0, 0.5, count), 1)
    covariance = np.linalg.inv(x.T @ x + np.eye(count))
    estimate, se = (covariance @ x.T @ y)[:mixed], np.sqrt(covariance.diagonal()[:mixed])
    centres = estimate + se * rng.normal(0, log_uniform(rng, 1, 3), (modes, mixed))
    widths = se * np.exp(rng.uniform(np.log(0.1), np.log(0.7), (modes, 1)))
    means, roots, log_evidence = [], [], []
    for centre, width in zip(centres, widths, strict=True):
        prior_mean = np.pad(centre, (0, count - mixed))
        prior_precision = np.pad(width**-2, (0, count - mixed), constant_values=1)
        precision = x.T @ x + np.diag(prior_precision)
        mean = np.linalg.solve(precision, x.T @ y + prior_precision * prior_mean)
        misfit = np.square(y - x @ mean).sum() + prior_precision @ (mean - prior_mean) ** 2
        log_dets = np.linalg.slogdet(precision)[1] - np.log(prior_precision).sum()
        means.append(mean)
        roots.append(np.linalg.cholesky(np.linalg.inv(precision)))
        log_evidence.append(-0.5 * (misfit + log_dets))
    mass = softmax(-pick(rng, 1, 3, 10, 30) * rng.exponential(size=modes))
    weight = softmax(np.log(mass) - log_evidence)
    code = program(
        [
            *("int N", "int K", "int M", "int S", "matrix[N, K] x", "vector[N] y"),
            *("simplex[S] weight", "array[S] vector[M] earlier", "array[S] vector[M] earlier_se"),
        ],
        ["vector[K] beta"],
        [
            "vector[S] terms = log(weight)",
            "for (s in 1:S) terms[s] += normal_lpdf(beta[1:M] | earlier[s], earlier_se[s])",
            "target += log_sum_exp(terms)",
            "for (k in M + 1:K) beta[k] ~ std_normal()",
            "y ~ normal(x * beta, 1)",
        ],
    )

    def marginals(rng: Generator) -> Marginals:
        parts = zip(means, roots, np.round(mass * LEAST_DRAWS).astype(int), strict=True)
        beta = np.vstack([mean + rng.normal(size=(n, count)) @ root.T for mean, root, n in parts])
        return marginals_of(beta=beta)

    data = {"N": len(y), "K": count, "M": mixed, "S": modes, "x": x, "y": y, "weight": weight}
    return Problem(code, data | {"earlier": centres, "earlier_se": widths}, marginals)


def few_rows(rng: Generator, size: int) -> Problem:
    """A conjugate regression, whose coefficients are Student t with as few as 3 degrees."""
    unit, count = some_unit(rng), int(np.clip(size - 1, 1, _LARGEST_DENSE))
    rows, shape, scale = pick(rng, 2, 3, 5, 10, count + 3), pick(rng, 0.5, 1, 2), rounded(unit**2)
    x, width = _predictors(rng, rows, count), pick(rng, 1, 3, 10)
    y = unit * rng.normal(x @ rng.normal(0, width, count), 1)
    code = program(
        ["int N", "int K", "matrix[N, K] x", "vector[N] y"],
        ["real<lower=0> variance", "vector[K] beta"],
        [
            f"variance ~ inv_gamma({shape}, {scale:g})",
            f"beta ~ normal(0, {width} * sqrt(variance))",
            "y ~ normal(x * beta, sqrt(variance))",
        ],
    )

    def marginals(rng: Generator) -> Marginals:
        covariance = np.linalg.inv(x.T @ x + np.eye(count) / width**2)
        mean = covariance @ x.T @ y
        variance = (scale + y @ (y - x @ mean) / 2) / rng.gamma(shape + rows / 2, size=LEAST_DRAWS)
        noise = rng.normal(size=(LEAST_DRAWS, count)) @ np.linalg.cholesky(covariance).T
        return marginals_of(variance=variance, beta=mean + np.sqrt(variance)[:, None] * noise)

    return Problem(code, {"N": rows, "K": count, "x": x, "y": y}, marginals)


def failure_rates(rng: Generator, size: int) -> Problem:
    """Gamma rates and Poisson counts. A unit with no failure has a long tail towards zero."""
    count, true_shape = max(size - 2, 3), log_uniform(rng, 0.7, 8)
    hours = rng.lognormal(np.log(log_uniform(rng, 1, 20)), 0.7, count)
    y = rng.poisson(hours * rng.gamma(true_shape, 1 / true_shape, count))
    shape = positive("shape", 1, *pick(rng, ("exponential", 1), ("gamma", 2, 0.5)))
    scalars = shape, positive("rate", 1, *pick(rng, ("exponential", 0.5), ("lognormal", 0, 1.5)))
    code = program(
        ["int J", "vector<lower=0>[J] hours", "array[J] int<lower=0> y"],
        [*declarations(*scalars), "vector<lower=0>[J] lambda"],
        [*statements(*scalars), "lambda ~ gamma(shape, rate)", "y ~ poisson(lambda .* hours)"],
    )

    def log_likelihood(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
        a, b = shape[:, None], rate[:, None]
        terms = gammaln(a + y) - gammaln(a) + a * np.log(b) - (a + y) * np.log(b + hours)
        return np.asarray(terms.sum(axis=1))

    def marginals(rng: Generator) -> Marginals:
        shape, rate = posterior_draws(log_likelihood, scalars, rng, LEAST_DRAWS)
        own = rng.gamma(shape[:, None] + y) / (rate[:, None] + hours)
        return marginals_of(shape=shape, rate=rate, **{"lambda": own.clip(min=1e-300)})

    return Problem(code, {"J": count, "hours": hours, "y": y}, marginals)


FAMILIES = mixture_prior, few_rows, failure_rates
