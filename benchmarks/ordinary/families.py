"""The usual terms of a regression, each with too little data.

A family is called twice with the same random numbers: for the program that is fitted, and for a
twin that NUTS samples well, which is non-centred or has its latents integrated out.
"""

from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from benchmarks.generated.problem import log_uniform, pick
from benchmarks.ordinary import likelihoods
from benchmarks.ordinary.pieces import (
    Piece,
    Priors,
    effects,
    integers,
    positive,
    real,
    statement,
    vector,
)

Form: TypeAlias = Literal["centred", "non-centred", "twin"]


def _line(rng: Generator, n: int, priors: Priors) -> tuple[Piece, np.ndarray]:
    """`a + b * x`, and its true value."""
    x = rng.standard_normal(n)
    piece = vector("x", x) + real("a", priors.intercept) + real("b", priors.coefficient)
    return piece, rng.uniform(0.3, 2) + rng.normal(0, 0.4) * x


def _groups(
    rng: Generator, name: str, index: np.ndarray, priors: Priors, form: Form
) -> tuple[Piece, np.ndarray]:
    """`NAME[of_NAME]`, and its true value."""
    size = index.max() + 1
    piece = integers(f"of_{name}", index + 1) + effects(name, size, priors.scale, form == "centred")
    return piece, rng.normal(0, log_uniform(rng, 0.1, 0.9), size)[index]


def small_regression(rng: Generator, priors: Priors, form: Form) -> Piece:
    n = int(rng.integers(8, 25))
    line, true = _line(rng, n, priors)
    second = vector("treated", np.arange(n) % 2 * 1.0) + real("c", priors.coefficient)
    likelihood = pick(rng, *likelihoods.ANY)
    return line + second + likelihood(rng, true, "a + b * x + c * treated", priors)


def few_groups(rng: Generator, priors: Priors, form: Form) -> Piece:
    index = np.repeat(np.arange(rng.integers(3, 9)), rng.integers(3, 9))
    line, true = _line(rng, len(index), priors)
    groups, more = _groups(rng, "u", index, priors, form)
    likelihood = pick(rng, *likelihoods.ANY)
    return line + groups + likelihood(rng, true + more, "a + b * x + u[of_u]", priors)


def meta_analysis(rng: Generator, priors: Priors, form: Form) -> Piece:
    n = int(rng.integers(4, 16))
    errors = rng.uniform(0.1, 0.6, n)
    y = rng.normal(0.3, np.hypot(errors, log_uniform(rng, 0.05, 0.5)))
    studies = real("a", priors.intercept) + effects("u", n, priors.scale, form == "centred")
    return vector("y", y) + vector("se", errors) + studies + statement("y ~ normal(a + u, se)")


def observation_effects(rng: Generator, priors: Priors, form: Form) -> Piece:
    n = int(rng.integers(20, 50))
    line, true = _line(rng, n, priors)
    true += rng.normal(0, log_uniform(rng, 0.15, 0.7), n)
    each = effects("u", n, priors.scale, form == "centred")
    return line + each + pick(rng, *likelihoods.COUNTS)(rng, true, "a + b * x + u", priors)


def autoregression(rng: Generator, priors: Priors, form: Form) -> Piece:
    n = int(rng.integers(25, 50))
    line, true = _line(rng, n, priors)
    phi, series = rng.uniform(0.2, 0.85), rng.normal(0, log_uniform(rng, 0.15, 0.5), n)
    for t in range(1, n):
        series[t] += phi * series[t - 1]
    line += real("phi", "", "<lower=-1, upper=1>") + positive("sd_u", priors.scale)
    if form == "centred":
        line += Piece(
            parameters=(f"vector[{n}] u",),
            model=("u[1] ~ normal(0, sd_u)", f"u[2:{n}] ~ normal(phi * u[1:{n - 1}], sd_u)"),
        )
    else:
        line += Piece(
            parameters=(f"vector[{n}] z_u",),
            transformed=(f"vector[{n}] u = sd_u * z_u", f"for (t in 2:{n}) u[t] += phi * u[t - 1]"),
            model=("z_u ~ std_normal()",),
        )
    return line + pick(rng, *likelihoods.COUNTS)(rng, true + series, "a + b * x + u", priors)


def smooth(rng: Generator, priors: Priors, form: Form) -> Piece:
    n, rank = int(rng.integers(25, 60)), 8
    x = np.sort(rng.uniform(-1.5, 1.5, n))
    waves = np.arange(1, rank + 1)
    basis = np.cos(np.outer(x + 1.5, waves + 1) * np.pi / 3) / waves**2
    true = 1 + 0.3 * x + log_uniform(rng, 0.1, 1) * np.sin(rng.uniform(1, 3) * x)
    curve = vector("x", x) + Piece({f"matrix[{n}, {rank}] Z": basis.round(4)})
    curve += real("a", priors.intercept) + real("b", priors.coefficient)
    curve += effects("u", rank, priors.scale, form == "centred")
    return curve + pick(rng, *likelihoods.ANY)(rng, true, "a + b * x + Z * u", priors)


def measurement_error(rng: Generator, priors: Priors, form: Form) -> Piece:
    n, error = int(rng.integers(20, 45)), round(rng.uniform(0.3, 0.7), 2)
    x, slope = rng.standard_normal(n), rng.uniform(0.3, 1)
    known = vector("w", rng.normal(x, error))
    known += real("a", priors.intercept) + real("b", priors.coefficient or "normal(0, 5)")
    likelihood = pick(rng, likelihoods.normal, likelihoods.normal, *likelihoods.COUNTS[:2])
    outcome = likelihood(rng, 1 + slope * x, "a + b * u", priors)
    if form == "twin" and likelihood is likelihoods.normal:
        share = f"square(sd_u) / (square(sd_u) + {error}^2)"
        marginal = (
            *outcome.model[:-1],
            f"w ~ normal(0, hypot(sd_u, {error}))",
            f"y ~ normal(a + b * {share} * w, sqrt(square(sigma) + square(b * {error}) * {share}))",
        )
        integrated = Piece(outcome.data, outcome.parameters, model=marginal)
        return known + positive("sd_u", priors.scale) + integrated
    latents = effects("u", n, priors.scale, form != "non-centred")
    return known + latents + statement(f"w ~ normal(u, {error})") + outcome


def occupancy(rng: Generator, priors: Priors, form: Form) -> Piece:
    sites, visits = int(rng.integers(25, 70)), int(rng.integers(2, 5))
    x = rng.standard_normal(sites)
    is_occupied = rng.random(sites) < expit(rng.uniform(-0.5, 1.2) + rng.normal(0, 0.7) * x)
    seen = rng.binomial(visits, rng.uniform(0.25, 0.55), sites) * is_occupied
    # With a flat prior on the slope, this posterior is improper.
    line = real("a", priors.intercept) + real("b", priors.coefficient or "normal(0, 2.5)")
    density = f"""for (i in 1:{sites}) {{
    real eta = a + b * x[i];
    real there = log_inv_logit(eta) + binomial_logit_lpmf(y[i] | {visits}, detection);
    target += y[i] > 0 ? there : log_sum_exp(there, log1m_inv_logit(eta));
  }}"""
    data = vector("x", x) + integers("y", seen)
    return data + line + real("detection", priors.intercept) + statement(density)


def zero_inflation(rng: Generator, priors: Priors, form: Form) -> Piece:
    index = np.repeat(np.arange(rng.integers(4, 9)), rng.integers(5, 10))
    n = len(index)
    line, true = _line(rng, n, priors)
    eta = "a + b * x[i]"
    if rng.random() < 0.5:
        groups, more = _groups(rng, "u", index, priors, form)
        line, true, eta = line + groups, true + more, f"{eta} + u[of_u[i]]"
    rates, count = np.exp(true - 0.5), f"poisson_log_lpmf(y[i] | {eta})"
    if rng.random() < 0.5:
        line += positive("shape", priors.shape)
        rates, count = rng.gamma(3, rates / 3), f"neg_binomial_2_log_lpmf(y[i] | {eta}, shape)"
    y = rng.poisson(rates) * (rng.random(n) > rng.uniform(0.05, 0.4))
    density = f"for (i in 1:{n}) target += y[i] > 0 ? log1m(zi) + {count} : log_mix(zi, 0, {count})"
    return line + integers("y", y) + real("zi", "", "<lower=0, upper=1>") + statement(density)


def two_factors(rng: Generator, priors: Priors, form: Form) -> Piece:
    """Nested or crossed."""
    outer, inner = int(rng.integers(3, 7)), int(rng.integers(2, 5))
    cells = np.repeat(np.arange(outer * inner), rng.integers(2, 4))
    line, true = _line(rng, len(cells), priors)
    for name, index in (("u", cells // inner), ("v", pick(rng, cells, cells % inner))):
        groups, more = _groups(rng, name, index, priors, form)
        line, true = line + groups, true + more
    likelihood = pick(rng, *likelihoods.ANY)
    return line + likelihood(rng, true, "a + b * x + u[of_u] + v[of_v]", priors)


def correlated_slopes(rng: Generator, priors: Priors, form: Form) -> Piece:
    size = int(rng.integers(5, 12))
    index = np.repeat(np.arange(size), rng.integers(4, 7))
    line, true = _line(rng, len(index), priors)
    u = rng.normal(0, [[log_uniform(rng, 0.2, 0.8)], [log_uniform(rng, 0.1, 0.5)]], (2, size))
    true += u[0, index] + u[1, index] * line.values["x"]
    line += integers("of_u", index + 1) + Piece(
        parameters=("vector<lower=0>[2] sd_u", "cholesky_factor_corr[2] L"),
        model=(f"sd_u ~ {priors.scale}", "L ~ lkj_corr_cholesky(1)"),
    )
    root = "diag_pre_multiply(sd_u, L)"
    if form == "centred":
        line += Piece(
            parameters=(f"matrix[{size}, 2] u",),
            model=(f"for (j in 1:{size}) u[j] ~ multi_normal_cholesky([0, 0], {root})",),
        )
    else:
        line += Piece(
            parameters=(f"matrix[2, {size}] z_u",),
            transformed=(f"matrix[{size}, 2] u = ({root} * z_u)'",),
            model=("to_vector(z_u) ~ std_normal()",),
        )
    eta = "a + u[of_u, 1] + (b + u[of_u, 2]) .* x"
    return line + pick(rng, *likelihoods.ANY)(rng, true, eta, priors)


def dose_response(rng: Generator, priors: Priors, form: Form) -> Piece:
    """A saturating curve, whose doses may end before it bends."""
    dose = np.repeat([0, 0.5, 1, 2, 4.0], rng.integers(2, 7))
    true = 0.5 + rng.uniform(0.8, 2) * dose / (dose + log_uniform(rng, 0.5, 6))
    curve = vector("dose", dose) + real("a", priors.intercept)
    curve += real("top", priors.coefficient or "normal(0, 5)") + positive("half", priors.scale)
    likelihood = pick(rng, *likelihoods.ANY)
    return curve + likelihood(rng, true, "a + top * dose ./ (dose + half)", priors)


FAMILIES = (
    *(small_regression, few_groups, meta_analysis, observation_effects, autoregression, smooth),
    *(measurement_error, occupancy, zero_inflation, two_factors, correlated_slopes, dose_response),
)
