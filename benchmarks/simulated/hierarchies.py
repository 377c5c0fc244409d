"""Grouped data. `size` is the number of groups."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from benchmarks.simulated.study import Simulation, Study, coin_flips, members


def correlated_slopes(rng: Generator, size: int) -> Simulation:
    beta, tau = np.array([-0.4, 0.8]), np.array([1.0, 0.7])
    cholesky = np.linalg.cholesky([[1, 0.5], [0.5, 1]])
    group = members(size, 15)
    x = rng.normal(size=group.size)
    lines = (beta + tau * (rng.normal(size=(size, 2)) @ cholesky.T))[group]
    y = coin_flips(rng, lines[:, 0] + lines[:, 1] * x)
    data = {"N": y.size, "J": size, "group": group + 1, "x": x, "y": y}
    return Simulation(data, {"beta": beta, "tau": tau, "L": cholesky})


def frailty_survival(rng: Generator, size: int) -> Simulation:
    intercept, beta, shape, tau = -1.0, np.array([0.5, -0.7]), 1.4, 0.7
    cluster = members(size, 6)
    design = np.column_stack([rng.normal(size=cluster.size), rng.integers(2, size=cluster.size)])
    log_hazard = intercept + design @ beta + rng.normal(0, tau, size)[cluster]
    failure = rng.weibull(shape, cluster.size) * np.exp(-log_hazard / shape)
    censoring = rng.uniform(1, 6, cluster.size)
    data = {"N": cluster.size, "J": size, "K": 2, "cluster": cluster + 1, "X": design}
    data |= {"time": np.minimum(failure, censoring), "event": (failure < censoring).astype(int)}
    return Simulation(data, {"intercept": intercept, "beta": beta, "shape": shape, "tau": tau})


def nonlinear_mixed(rng: Generator, size: int) -> Simulation:
    truth = {"mu_plateau": 3.0, "tau_plateau": 0.25, "mu_midpoint": 5.0, "tau_midpoint": 0.8}
    truth |= {"rate": 0.9, "sigma": 1.2}
    plateau = rng.lognormal(truth["mu_plateau"], truth["tau_plateau"], size)
    midpoint = rng.normal(truth["mu_midpoint"], truth["tau_midpoint"], size)
    subject, age = members(size, 7), np.tile(np.linspace(1, 10, 7), size)
    curve = plateau[subject] * expit(truth["rate"] * (age - midpoint[subject]))
    y = rng.normal(curve, truth["sigma"])
    return Simulation({"N": y.size, "J": size, "subject": subject + 1, "age": age, "y": y}, truth)


def log_scale_hierarchy(rng: Generator, size: int) -> Simulation:
    mu, tau, sigma = 2.0, 0.8, 1.2
    group = members(size, rng.integers(1, 8, size))
    y = rng.normal(rng.normal(mu, tau, size)[group], sigma)
    truth = {"mu": mu, "log_tau": np.log(tau), "log_sigma": np.log(sigma)}
    return Simulation({"N": y.size, "J": size, "group": group + 1, "y": y}, truth)


def gamma_poisson(rng: Generator, size: int) -> Simulation:
    a, b = 0.8, 1.2
    exposure = rng.uniform(0.3, 4, size)
    y = rng.poisson(exposure * rng.gamma(a, 1 / b, size))
    return Simulation({"J": size, "exposure": exposure, "y": y}, {"a": a, "b": b})


def beta_binomial(rng: Generator, size: int) -> Simulation:
    mean, concentration = 0.15, 6.0
    trials = rng.integers(2, 15, size)
    y = rng.binomial(trials, rng.beta(mean * concentration, (1 - mean) * concentration, size))
    truth = {"mean_rate": mean, "concentration": concentration}
    return Simulation({"J": size, "trials": trials, "y": y}, truth)


def poisson_glmm(rng: Generator, size: int) -> Simulation:
    alpha, beta, tau = 0.5, 0.3, 0.6
    group = members(size, 4)
    x = rng.normal(size=group.size)
    y = rng.poisson(np.exp(alpha + beta * x + rng.normal(0, tau, size)[group]))
    data = {"N": y.size, "J": size, "group": group + 1, "x": x, "y": y}
    return Simulation(data, {"alpha": alpha, "beta": beta, "tau": tau})


def binomial_groups(rng: Generator, size: int) -> Simulation:
    mu, tau, group = -0.5, 0.8, members(size, 4)
    y = rng.binomial(10, expit(rng.normal(mu, tau, size)[group]))
    data = {"N": y.size, "J": size, "group": group + 1, "y": y}
    return Simulation(data, {"mu": mu, "tau": tau})


def crossed_effects(rng: Generator, size: int) -> Simulation:
    """A fifth as many items as subjects; each subject meets 15 at random."""
    truth = {"alpha": 0.3, "beta": 0.6, "tau_subject": 1.0, "tau_item": 0.7}
    items = max(size // 5, 2)
    subject = members(size, 15)
    item, x = rng.integers(items, size=subject.size), rng.normal(size=subject.size)
    u, w = rng.normal(0, truth["tau_subject"], size), rng.normal(0, truth["tau_item"], items)
    y = coin_flips(rng, truth["alpha"] + truth["beta"] * x + u[subject] + w[item])
    data = {"N": y.size, "J": size, "K": items, "subject": subject + 1, "item": item + 1}
    return Simulation(data | {"x": x, "y": y}, truth)


def hierarchy(rng: Generator, size: int) -> Simulation:
    mu, beta, tau = -0.5, 0.7, 0.6
    group = members(size, rng.integers(3, 15, size))
    x = rng.normal(size=group.size)
    y = coin_flips(rng, rng.normal(mu, tau, size)[group] + beta * x)
    data = {"N": y.size, "J": size, "group": group + 1, "x": x, "y": y}
    return Simulation(data, {"mu": mu, "beta": beta, "tau": tau})


def nested_effects(rng: Generator, size: int) -> Simulation:
    """`size` districts of four schools of three classes of five pupils."""
    mu, tau, sigma = 1.0, np.array([0.6, 0.4, 0.3]), 1.0
    district_of, school_of = members(size, 4), members(4 * size, 3)
    class_of = members(12 * size, 5)
    school_mean = rng.normal(rng.normal(mu, tau[0], size)[district_of], tau[1])
    y = rng.normal(rng.normal(school_mean[school_of], tau[2])[class_of], sigma)
    data = {"N": y.size, "C": 12 * size, "S": 4 * size, "D": size, "y": y}
    data |= {"class_of": class_of + 1, "school_of": school_of + 1, "district_of": district_of + 1}
    return Simulation(data, {"mu": mu, "tau": tau, "sigma": sigma})


_FORMS = ("noncentered", "centered", "multiplier", "loops", "generated")

STUDIES = (
    Study(correlated_slopes, 60),
    Study(frailty_survival, 60),
    Study(nonlinear_mixed, 30),
    Study(log_scale_hierarchy, 40),
    Study(gamma_poisson, 300),
    Study(beta_binomial, 300),
    Study(poisson_glmm, 300),
    Study(binomial_groups, 300),
    Study(crossed_effects, 150),
    Study(hierarchy, 50, tuple(f"hierarchy_{form}" for form in _FORMS)),
    Study(nested_effects, 8),
)
