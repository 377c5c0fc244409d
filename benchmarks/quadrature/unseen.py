"""Posteriors that the engine was not developed on. Move one to `developed` once it has been."""

from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, log_expit, log_ndtr

from benchmarks.grid import bounded, even, line, logarithmic
from benchmarks.quadrature.registry import normal, posterior, student


@posterior(
    "real<lower=0> rate; real<lower=0> shape;",
    "rate ~ lognormal(1, 2); shape ~ gamma(1, 0.1); y ~ neg_binomial_2(rate, shape);",
    logarithmic(0.05, 3000),
    logarithmic(0.005, 150),
    y=[0, 3, 1, 9, 0, 4],
)
def few_clumped_counts(rate: Any, shape: Any, y: Any) -> Any:
    prior = normal(np.log(rate), 1, 2) - np.log(rate) - 0.1 * shape
    share = shape / (shape + rate)
    terms = (gammaln(k + shape) - gammaln(shape) + k * np.log1p(-share) for k in y)
    return prior + len(y) * shape * np.log(share) + sum(terms)


@posterior(
    "real<lower=0> a; real<lower=0> b;",
    "a ~ lognormal(0, 2); b ~ lognormal(1, 2); y ~ beta_binomial(20, a, b);",
    logarithmic(0.01, 3e3),
    logarithmic(0.03, 2e4),
    y=[1, 4, 0, 6, 3],
)
def similar_litters(a: Any, b: Any, y: Any) -> Any:
    prior = normal(np.log(a), 0, 2) + normal(np.log(b), 1, 2) - np.log(a * b)
    return prior + sum(betaln(k + a, 20 - k + b) - betaln(a, b) for k in y)


@posterior(
    "real middle; real<lower=0> steepness;",
    """middle ~ normal(0, 5); steepness ~ lognormal(0, 1.2);
    y ~ binomial_logit(4, steepness * (dose - middle));""",
    line(0.5, 0.4, 60),
    logarithmic(0.01, 300),
    dose=[-1.0, 0.0, 1.0, 2.0],
    y=[0, 1, 3, 4],
)
def median_dose(middle: Any, steepness: Any, dose: Any, y: Any) -> Any:
    prior = normal(middle, 0, 5) + normal(np.log(steepness), 0, 1.2) - np.log(steepness)
    odds = (steepness * (d - middle) for d in dose)
    return prior + sum(
        k * log_expit(o) + (4 - k) * log_expit(-o) for k, o in zip(y, odds, strict=True)
    )


@posterior(
    "real<lower=0, upper=1> occupied; real<lower=0, upper=1> detected;",
    """for (k in y) {
      real present = binomial_lpmf(k | 3, detected);
      target += k > 0 ? log(occupied) + present : log_mix(occupied, present, 0);
    }""",
    bounded(0, 1),
    bounded(0, 1),
    y=[0, 1, 0, 0, 2, 0, 0, 1, 0, 0, 0, 0, 1, 0],
)
def shy_species(occupied: Any, detected: Any, y: Any) -> Any:
    chances = (
        occupied * detected**k * (1 - detected) ** (3 - k) + (k == 0) * (1 - occupied) for k in y
    )
    return sum(map(np.log, chances))


@posterior(
    "real mu; real<lower=0> sigma;",
    """mu ~ normal(0, 5); sigma ~ normal(0, 3);
    y ~ normal(mu, sigma); target += 8 * normal_lcdf(1 | mu, sigma);""",
    even(-16, 3),
    logarithmic(0.08, 16),
    y=[1.4, 2.2],
)
def mostly_below_detection(mu: Any, sigma: Any, y: Any) -> Any:
    prior = normal(mu, 0, 5) + normal(sigma, 0, 3)
    return prior + sum(normal(v, mu, sigma) for v in y) + 8 * log_ndtr((1 - mu) / sigma)


@posterior(
    "real mu; real<lower=0> sigma;",
    "mu ~ normal(0, 6); sigma ~ lognormal(0, 1); for (v in y) v ~ normal(mu, sigma) T[0, ];",
    line(0.5, 1, 30),
    logarithmic(0.1, 30),
    y=[0.1, 0.4, 0.5, 0.9, 1.3, 2.6],
)
def upper_tail_only(mu: Any, sigma: Any, y: Any) -> Any:
    prior = normal(mu, 0, 6) + normal(np.log(sigma), 0, 1) - np.log(sigma)
    return prior + sum(normal(v, mu, sigma) for v in y) - len(y) * log_ndtr(mu / sigma)


@posterior(
    "real level; real<lower=-1, upper=1> phi; real<lower=0> sigma;",
    """level ~ normal(0, 10); sigma ~ exponential(1);
    y[2:8] ~ normal(level + phi * (y[1:7] - level), sigma);""",
    line(2, 0.5, 100),
    bounded(-1, 1),
    logarithmic(0.1, 6),
    y=[0.2, 0.9, 1.1, 1.9, 1.6, 2.5, 2.9, 2.6],
)
def near_unit_root(level: Any, phi: Any, sigma: Any, y: Any) -> Any:
    steps = (normal(y[t], level + phi * (y[t - 1] - level), sigma) for t in range(1, len(y)))
    return normal(level, 0, 10) - sigma + sum(steps)


@posterior(
    "real mu; real<lower=0> sigma; real<lower=1> nu;",
    "mu ~ normal(0, 10); sigma ~ cauchy(0, 2); nu ~ gamma(2, 0.1); y ~ student_t(nu, mu, sigma);",
    line(0.2, 0.3, 80),
    logarithmic(0.02, 60),
    logarithmic(1e-4, 200, origin=1),
    y=[-0.4, 0.1, 0.3, 0.6, -0.1, 0.4, 7.5],
)
def outlier_or_noise(mu: Any, sigma: Any, nu: Any, y: Any) -> Any:
    prior = normal(mu, 0, 10) + student(sigma, 1, 0, 2) + np.log(nu) - 0.1 * nu
    height = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu) / 2
    return prior + sum(height + student(v, nu, mu, sigma) for v in y)


@posterior(
    "real mu; real<lower=0> tau;",
    "mu ~ normal(0, 10); tau ~ cauchy(0, 1); y ~ normal(mu, sqrt(square(tau) + square(se)));",
    line(0.3, 0.1, 400),
    logarithmic(1e-5, 200),
    y=[0.1, 0.9, 0.3],
    se=[0.1, 0.3, 0.2],
)
def three_trials(mu: Any, tau: Any, y: Any, se: Any) -> Any:
    terms = (normal(v, mu, np.hypot(tau, s)) for v, s in zip(y, se, strict=True))
    return normal(mu, 0, 10) + student(tau, 1, 0, 1) + sum(terms)


@posterior(
    "real first; real second;",
    "first ~ double_exponential(0, 1); second ~ double_exponential(0, 1); "
    "y ~ normal(first + second * x, 0.3);",
    even(-7, 10),
    even(-7, 10),
    x=[0.96, 1.0, 1.05],
    y=[2.8, 3.2, 3.0],
)
def lasso_on_twins(first: Any, second: Any, x: Any, y: Any) -> Any:
    terms = (normal(v, first + second * u, 0.3) for u, v in zip(x, y, strict=True))
    return sum(terms) - np.abs(first) - np.abs(second)


@posterior(
    "real path; real effect;",
    """path ~ normal(0.5, 1); effect ~ normal(0.5, 1);
    y ~ normal(path * effect, 0.25);""",
    even(-5, 6),
    even(-5, 6),
    y=[0.1, 0.35],
)
def weak_product(path: Any, effect: Any, y: Any) -> Any:
    prior = normal(path, 0.5, 1) + normal(effect, 0.5, 1)
    return prior + sum(normal(v, path * effect, 0.25) for v in y)
