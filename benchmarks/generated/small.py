"""Models of two or three parameters, by quadrature over all of them. They ignore the size."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from benchmarks.generated.priors import (
    Scalar,
    chance,
    declarations,
    lognormal,
    normal,
    positive,
    real,
    some_scale,
    statements,
    student,
)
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


def _small(
    scalars: Sequence[Scalar], likelihood: str, terms: Callable[..., Any], **columns: np.ndarray
) -> Problem:
    """`terms` takes a column for each scalar, and gives a log likelihood for each observation."""
    declared = [
        f"array[N] int {name}" if values.dtype.kind == "i" else f"vector[N] {name}"
        for name, values in columns.items()
    ]
    code = program(
        ["int N", *declared], declarations(*scalars), [*statements(*scalars), likelihood]
    )

    def log_likelihood(*values: np.ndarray) -> np.ndarray:
        return np.asarray(terms(*(value[:, None] for value in values)).sum(axis=1))

    def marginals(rng: Generator) -> Marginals:
        drawn = posterior_draws(log_likelihood, scalars, rng, LEAST_DRAWS)
        return marginals_of(**{s.name: x for s, x in zip(scalars, drawn, strict=True)})

    return Problem(code, {"N": len(columns["y"]), **columns}, marginals)


def two_components(rng: Generator, size: int) -> Problem:
    """A mixture whose labels the priors tell apart firmly, weakly or not at all."""
    rows, gap, share = pick(rng, 15, 30, 60), log_uniform(rng, 1.5, 7), rng.uniform(0.2, 0.5)
    y = rng.normal(np.where(rng.random(rows) < share, -gap / 2, gap / 2), 1)
    lean, sd = pick(rng, (0, 5), (1, 3), (2, 2), (2, 1), (3, 1))
    means = real("mu_1", "normal", -lean, sd), real("mu_2", "normal", lean, sd)
    return _small(
        [chance("share", *pick(rng, (1, 1), (2, 2), (2, 5))), *means],
        "for (n in 1:N) "
        "target += log_mix(share, normal_lpdf(y[n] | mu_1, 1), normal_lpdf(y[n] | mu_2, 1))",
        lambda w, a, b: np.logaddexp(np.log(w) + normal(y, a, 1), np.log1p(-w) + normal(y, b, 1)),
        y=y,
    )


def prior_conflict(rng: Generator, size: int) -> Problem:
    """Heavy tails on both sides, with the data from 0 to 20 of the prior's widths away."""
    unit, nu = some_unit(rng), pick(rng, 1, 3, 4)
    y = unit * (pick(rng, 0, log_uniform(rng, 3, 20)) + rng.standard_t(nu, pick(rng, 2, 4, 8)))
    mu = real("mu", "student_t", pick(rng, 1, 3, 7), 0, unit, first_cells=100)
    return _small(
        [mu, some_scale(rng, "sigma", unit)],
        f"y ~ student_t({nu}, mu, sigma)",
        lambda mu, sigma: student(y, nu, mu, sigma),
        y=y,
    )


def range_finding(rng: Generator, size: int) -> Problem:
    """Beacons that lie nearly in a line leave a mirror image, and close ones an arc."""
    rows, sd = pick(rng, 3, 4, 6), rounded(log_uniform(rng, 0.05, 0.5))
    along, across = rng.normal(0, 2, rows), rng.normal(0, log_uniform(rng, 0.05, 2), rows)
    turned = (along + 1j * across) * np.exp(2j * np.pi * rng.random())
    y = rng.normal(np.abs(complex(*rng.normal(0, 3, 2)) - turned), sd)
    return _small(
        [real(name, "normal", 0, 5, first_cells=80) for name in ("east", "north")],
        f"y ~ normal(hypot(beacon_east - east, beacon_north - north), {sd})",
        lambda east, north: normal(y, np.abs(east + 1j * north - turned), sd),
        beacon_east=turned.real,
        beacon_north=turned.imag,
        y=y,
    )


def near_separation(rng: Generator, size: int) -> Problem:
    """A small logistic regression, whose slope has a long tail if the outcomes barely overlap."""
    x = rng.normal(pick(rng, 0, 0, 2), 1, pick(rng, 8, 15, 40))
    y = rng.binomial(1, expit(log_uniform(rng, 1, 8) * (x - x.mean())))
    prior = pick(rng, ("cauchy", 0, 2.5), ("student_t", 3, 0, 2.5), ("normal", 0, 10))
    return _small(
        [real("alpha", "normal", 0, 10), real("beta", *prior)],
        "y ~ bernoulli_logit(alpha + beta * x)",
        lambda alpha, beta: -np.logaddexp(0, (1 - 2 * y) * (alpha + beta * x)),
        x=x,
        y=y,
    )


def saturation(rng: Generator, size: int) -> Problem:
    """Where the doses stop short of the plateau, the posterior is a long, curved ridge."""
    unit, noise = some_unit(rng), log_uniform(rng, 0.03, 0.2)
    dose = np.tile(np.geomspace(0.05, 1, 5), pick(rng, 2, 4)) * log_uniform(rng, 0.5, 10)
    y = unit * rng.normal(dose / (1 + dose), noise)
    top = positive("top", unit, *pick(rng, ("normal", 0, 5 * unit), ("cauchy", 0, 2.5 * unit)))
    return _small(
        [top, lognormal("half", 1, pick(rng, 1, 2)), some_scale(rng, "sigma", 0.2 * unit)],
        "y ~ normal(top * dose ./ (half + dose), sigma)",
        lambda top, half, sigma: normal(y, top * dose / (half + dose), sigma),
        dose=dose,
        y=y,
    )


def censored_lifetimes(rng: Generator, size: int) -> Problem:
    unit = some_unit(rng)
    lifetimes = unit * rng.weibull(log_uniform(rng, 0.7, 3), pick(rng, 6, 15, 40))
    end = np.quantile(lifetimes, rng.uniform(0.25, 0.9))
    y, failed = np.minimum(lifetimes, end), (lifetimes <= end).astype(int)
    return _small(
        [positive("shape", 1, "gamma", 2, 1), lognormal("scale", unit, pick(rng, 1, 2.5))],
        "for (n in 1:N) target += failed[n] "
        "? weibull_lpdf(y[n] | shape, scale) : weibull_lccdf(y[n] | shape, scale)",
        lambda k, scale: failed * (np.log(k) + k * np.log(y / scale)) - (y / scale) ** k,
        failed=failed,
        y=y,
    )


FAMILIES = (
    two_components,
    prior_conflict,
    range_finding,
    near_separation,
    saturation,
    censored_lifetimes,
)
