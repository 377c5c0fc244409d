"""The posteriors that the engine was developed on."""

from typing import Any

import numpy as np
from scipy.special import log_expit, log_ndtr

from benchmarks.grid import bounded, even, line, logarithmic
from benchmarks.quadrature.registry import normal, posterior, student

# Skew


@posterior(
    "real slope;",
    "slope ~ normal(0, 10); y ~ bernoulli_logit(slope * x);",
    line(0, 3),
    x=[-1.5, -0.6, -0.2, 0.3, 0.8, 1.9],
    y=[0, 0, 0, 1, 1, 1],
)
def separated_logistic(slope: Any, x: Any, y: Any) -> Any:
    signed = np.multiply(x, 2 * np.array(y) - 1)
    return normal(slope, 0, 10) + sum(log_expit(slope * s) for s in signed)


@posterior(
    "real centre; real slant;",
    "centre ~ normal(0, 2); slant ~ normal(0, 4); y ~ skew_normal(centre, 1, slant);",
    line(0, 0.5),
    line(0, 2, 15),
    y=[0.1, 0.3, 0.4, 0.7, 1.0, 1.5, 2.3],
)
def unknown_slant(centre: Any, slant: Any, y: Any) -> Any:
    terms = (normal(v, centre, 1) + log_ndtr(slant * (v - centre)) for v in y)
    return normal(centre, 0, 2) + normal(slant, 0, 4) + sum(terms)


# Heavy tails


@posterior("real centre;", "y ~ cauchy(centre, 1);", line(0, 1, 1e4), y=[0.4])
def one_cauchy_reading(centre: Any, y: Any) -> Any:
    return student(y[0], 1, centre, 1)


@posterior(
    "real mu; real<lower=0> sigma;",
    "sigma ~ cauchy(0, 5); y ~ normal(mu, sigma);",
    line(1.5, 0.5, 1e4),
    logarithmic(0.02, 1e4),
    y=[1.0, 2.1],
)
def two_readings(mu: Any, sigma: Any, y: Any) -> Any:
    return student(sigma, 1, 0, 5) + sum(normal(v, mu, sigma) for v in y)


# Bounds


@posterior(
    "real<lower=0, upper=1> prevalence; real<lower=0, upper=1> false_alarm;",
    """prevalence ~ beta(0.5, 0.5); false_alarm ~ beta(1, 1);
    y[1] ~ binomial(200, false_alarm);
    y[2] ~ binomial(300, prevalence + (1 - prevalence) * false_alarm);""",
    bounded(0, 1),
    bounded(0, 1),
    y=[2, 5],
)
def rare_disease(prevalence: Any, false_alarm: Any, y: Any) -> Any:
    rates = false_alarm, prevalence + (1 - prevalence) * false_alarm
    trials = zip(y, (200, 300), rates, strict=True)
    prior = -0.5 * np.log(prevalence * (1 - prevalence))
    return prior + sum(k * np.log(p) + (n - k) * np.log1p(-p) for k, n, p in trials)


@posterior(
    "real<upper=min(y)> low; real<lower=max(y)> high;",
    "y ~ uniform(low, high);",
    logarithmic(-1e4, -1e-5),
    logarithmic(1e-5, 1e4, origin=1),
    y=[0.0, 0.2, 0.7, 0.8, 1.0],
)
def uniform_ends(low: Any, high: Any, y: Any) -> Any:
    return -len(y) * np.log(high - low)


# Curved ridges


@posterior(
    "real a; real b;",
    "a ~ normal(0, 1.5); b ~ normal(0, 1.5); y ~ normal(a + square(b), 0.5);",
    even(-9, 4),
    even(-4, 4),
    y=[0.6, 1.3, 0.9],
)
def banana(a: Any, b: Any, y: Any) -> Any:
    return normal(a, 0, 1.5) + normal(b, 0, 1.5) + sum(normal(v, a + b**2, 0.5) for v in y)


@posterior(
    "real<lower=0> ceiling; real<lower=0> rate; real<lower=0> sigma;",
    """ceiling ~ lognormal(2, 1); rate ~ exponential(1); sigma ~ normal(0, 1);
    y ~ normal(ceiling * (1 - exp(-rate * t)), sigma);""",
    logarithmic(1.5, 400),
    logarithmic(0.002, 12),
    logarithmic(0.05, 5),
    t=[0.5, 1.0, 1.5, 2.0, 3.0, 4.0],
    y=[1.1, 1.2, 2.6, 2.5, 4.2, 4.4],
)
def early_growth(ceiling: Any, rate: Any, sigma: Any, t: Any, y: Any) -> Any:
    prior = normal(np.log(ceiling), 2, 1) - np.log(ceiling) - rate + normal(sigma, 0, 1)
    means = (-ceiling * np.expm1(-rate * time) for time in t)
    return prior + sum(normal(v, mean, sigma) for v, mean in zip(y, means, strict=True))


# Funnels


@posterior(
    "real log_tau; vector[2] effect;",
    "log_tau ~ normal(0, 1.5); effect ~ normal(0, exp(log_tau)); y ~ normal(effect, 2);",
    even(-7, 6),
    line(0, 0.002, 8000),
    line(0, 0.002, 8000),
    y=[1.5, -0.5],
)
def centred_funnel(log_tau: Any, first: Any, second: Any, y: Any) -> Any:
    prior = normal(log_tau, 0, 1.5) + sum(normal(e, 0, np.exp(log_tau)) for e in (first, second))
    return prior + normal(y[0], first, 2) + normal(y[1], second, 2)


@posterior(
    "real<lower=0> tau; real z;",
    "tau ~ cauchy(0, 1); z ~ std_normal(); y ~ normal(tau * z, 1);",
    logarithmic(1e-5, 300),
    line(0, 0.05, 120),
    y=[2.5],
)
def one_horseshoe(tau: Any, z: Any, y: Any) -> Any:
    return student(tau, 1, 0, 1) + normal(z, 0, 1) + normal(y[0], tau * z, 1)


# Several modes


@posterior(
    "real centre;",
    "centre ~ normal(0, 10); y ~ cauchy(centre, 0.5);",
    line(0, 2),
    y=[-1.9, -1.4, 1.3, 2.3],
)
def near_modes(centre: Any, y: Any) -> Any:
    return normal(centre, 0, 10) + sum(student(v, 1, centre, 0.5) for v in y)


@posterior(
    "real root; real<lower=0> sigma;",
    "root ~ normal(2, 5); sigma ~ lognormal(0, 0.5); y ~ normal(square(root), sigma);",
    even(-7, 7),
    logarithmic(0.1, 15),
    y=[24.1, 25.8, 26.0, 24.6],
)
def far_modes(root: Any, sigma: Any, y: Any) -> Any:
    prior = normal(root, 2, 5) + normal(np.log(sigma), 0, 0.5) - np.log(sigma)
    return prior + sum(normal(v, root**2, sigma) for v in y)


@posterior(
    "real<lower=0, upper=24> peak; real<lower=0> swing;",
    "swing ~ normal(0, 3); y ~ normal(swing * cos(pi() * (hour - peak) / 12), 1);",
    bounded(0, 24),
    logarithmic(1e-3, 8),
    hour=[0.0, 3.0, 6.0, 9.0, 12.0, 15.0, 18.0, 21.0],
    y=[2.9, 2.4, 0.1, -1.5, -3.3, -2.0, -0.6, 1.9],
)
def midnight_peak(peak: Any, swing: Any, hour: Any, y: Any) -> Any:
    means = (swing * np.cos(np.pi * (h - peak) / 12) for h in hour)
    return normal(swing, 0, 3) + sum(normal(v, m, 1) for v, m in zip(y, means, strict=True))


@posterior(
    "real mu;",
    "mu ~ student_t(5, 0, 1); y ~ student_t(2, mu, 1);",
    line(15, 20),
    y=[29.5, 30.5],
)
def prior_against_data(mu: Any, y: Any) -> Any:
    return student(mu, 5, 0, 1) + sum(student(v, 2, mu, 1) for v in y)


# Several difficulties at once


@posterior(
    "real<lower=0> shape; real<lower=0> scale;",
    "shape ~ exponential(0.5); scale ~ lognormal(0, 2); t ~ weibull(shape, scale);",
    logarithmic(0.005, 30),
    logarithmic(1e-4, 1e5),
    t=[0.3, 1.1, 4.2],
)
def three_lifetimes(shape: Any, scale: Any, t: Any) -> Any:
    prior = -0.5 * shape + normal(np.log(scale), 0, 2) - np.log(scale)
    powers = (shape * np.log(v / scale) for v in t)
    return prior + sum(np.log(shape) + power - np.exp(power.clip(max=500)) for power in powers)


@posterior(
    "real<lower=0> rate; real<lower=0, upper=1> seen;",
    "rate ~ gamma(2, 0.05); seen ~ beta(2, 2); y ~ poisson(rate * seen);",
    logarithmic(3, 600),
    bounded(0, 1),
    y=[11, 14, 9, 13, 12, 10],
)
def thinned_counts(rate: Any, seen: Any, y: Any) -> Any:
    prior = np.log(rate) - 0.05 * rate + np.log(seen * (1 - seen))
    return prior + sum(y) * np.log(rate * seen) - len(y) * rate * seen


@posterior(
    "real east; real north;",
    "east ~ normal(1, 2); north ~ normal(0, 2); y ~ normal(hypot(east, north), 0.4);",
    even(-5, 5),
    even(-5, 5),
    y=[2.8, 3.3],
)
def known_distance(east: Any, north: Any, y: Any) -> Any:
    prior = normal(east, 1, 2) + normal(north, 0, 2)
    return prior + sum(normal(v, np.hypot(east, north), 0.4) for v in y)


@posterior(
    "real<lower=0, upper=10> knot; real slope;",
    "slope ~ normal(0, 1); for (i in 1:6) y[i] ~ normal(slope * fmax(t[i] - knot, 0), 0.7);",
    bounded(0, 10),
    even(-5, 6),
    t=[1.0, 2.5, 4.0, 6.0, 7.5, 9.0],
    y=[0.2, -0.3, 0.6, 0.4, 1.5, 1.9],
)
def broken_stick(knot: Any, slope: Any, t: Any, y: Any) -> Any:
    means = (slope * np.maximum(time - knot, 0) for time in t)
    return normal(slope, 0, 1) + sum(normal(v, m, 0.7) for v, m in zip(y, means, strict=True))


@posterior(
    "real<lower=0> first; real<lower=0> second;",
    "first ~ normal(0, 2); second ~ normal(0, 1); y ~ normal(0, hypot(first, second));",
    logarithmic(1e-5, 12),
    logarithmic(1e-5, 7),
    y=[-2.1, 0.4, 1.7, -0.9, 2.6, -1.3, 0.2, 1.1, -3.0, 0.8],
)
def two_sources_of_noise(first: Any, second: Any, y: Any) -> Any:
    prior = normal(first, 0, 2) + normal(second, 0, 1)
    return prior + sum(normal(v, 0, np.hypot(first, second)) for v in y)


@posterior(
    "real<lower=0, upper=1> share; real shift;",
    """share ~ beta(1, 3); shift ~ normal(0, 4);
    for (v in y) target += log_mix(share, normal_lpdf(v | shift, 1), normal_lpdf(v | 0, 1));""",
    bounded(0, 1),
    even(-22, 22),
    y=[-0.8, 0.3, 0.1, -1.2, 0.9, 3.1, 0.5, -0.2],
)
def one_outlier(share: Any, shift: Any, y: Any) -> Any:
    parts = (
        np.logaddexp(np.log(share) + normal(v, shift, 1), np.log1p(-share) + normal(v, 0, 1))
        for v in y
    )
    return 2 * np.log1p(-share) + normal(shift, 0, 4) + sum(parts)


@posterior(
    "real top; real bottom; real<lower=0> sigma;",
    """top ~ normal(0, 3); bottom ~ normal(2, 0.8); sigma ~ lognormal(0, 0.7);
    y ~ student_t(4, top / sqrt(0.1 + square(bottom)), sigma);""",
    even(-10, 14),
    even(-2.5, 6.5),
    logarithmic(0.03, 25),
    y=[1.2, 2.4, 1.9, 0.7],
)
def noisy_ratio(top: Any, bottom: Any, sigma: Any, y: Any) -> Any:
    prior = normal(top, 0, 3) + normal(bottom, 2, 0.8) + normal(np.log(sigma), 0, 0.7)
    mean = top / np.sqrt(0.1 + bottom**2)
    return prior - np.log(sigma) + sum(student(v, 4, mean, sigma) for v in y)
