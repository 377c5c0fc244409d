"""Small applied models, each with a difficulty of its own. `size` is the rows or groups."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from benchmarks.grid import even, grid_draws
from benchmarks.simulated.study import Simulation, Study, coin_flips, members


def overdispersed_counts(rng: Generator, size: int) -> Simulation:
    alpha, beta, phi = 1.0, np.array([0.5, -0.3, 0.0]), 2.0
    design = rng.normal(size=(size, 3))
    y = rng.poisson(np.exp(alpha + design @ beta) * rng.gamma(phi, 1 / phi, size))
    truth = {"alpha": alpha, "beta": beta, "phi": phi}
    return Simulation({"N": size, "K": 3, "X": design, "y": y}, truth)


def censored_regression(rng: Generator, size: int) -> Simulation:
    alpha, beta, sigma = 0.2, 1.0, 1.0
    x = rng.normal(size=size)
    y = rng.normal(alpha + beta * x, sigma)
    seen = y > 0
    data = {"N": seen.sum(), "M": (~seen).sum(), "x": x[seen], "y": y[seen], "x_censored": x[~seen]}
    return Simulation(data, {"alpha": alpha, "beta": beta, "sigma": sigma})


def categorical_choice(rng: Generator, size: int) -> Simulation:
    beta = rng.normal(0, 0.8, (3, 3))
    design = np.column_stack([np.ones(size), rng.normal(size=(size, 2))])
    y = 1 + rng.gumbel(np.column_stack([design @ beta, np.zeros(size)])).argmax(axis=1)
    return Simulation({"N": size, "K": 3, "C": 4, "X": design, "y": y}, {"beta": beta})


def paired_comparisons(rng: Generator, size: int) -> Simulation:
    advantage, tau = 0.3, 1.0
    strength = rng.normal(0, tau, size)
    home, away = np.nonzero(~np.eye(size, dtype=bool))
    won = coin_flips(rng, advantage + strength[home] - strength[away])
    data = {"N": won.size, "J": size, "home": home + 1, "away": away + 1, "home_won": won}
    return Simulation(data, {"advantage": advantage, "tau": tau})


def zero_inflated(rng: Generator, size: int) -> Simulation:
    absent, mu, tau = 0.35, 0.7, 0.8
    site = members(size, 5)
    y = rng.poisson(rng.lognormal(mu, tau, size)[site]) * (rng.random(site.size) > absent)
    data = {"N": y.size, "J": size, "site": site + 1, "y": y}
    return Simulation(data, {"absent": absent, "mu": mu, "tau": tau})


def measurement_error(rng: Generator, size: int) -> Simulation:
    truth = {"alpha": 1.0, "beta": 0.9, "sigma": 0.9, "mu_x": 2.0, "sd_x": 1.2}
    x = rng.normal(truth["mu_x"], truth["sd_x"], size)
    y = rng.normal(truth["alpha"] + truth["beta"] * x, truth["sigma"])
    return Simulation({"N": size, "error_sd": 0.7, "measured": rng.normal(x, 0.7), "y": y}, truth)


def dose_response(rng: Generator, size: int) -> Simulation:
    baseline, emax, ed50, hill, sigma = 1.0, 10.0, 12.0, 1.2, 0.5
    dose = np.geomspace(0.2, 10, size)
    y = rng.normal(baseline + emax * expit(hill * np.log(dose / ed50)), sigma)
    truth = {"baseline": baseline, "emax": emax, "ed50": ed50, "hill": hill, "sigma": sigma}
    return Simulation({"N": size, "dose": dose, "y": y}, truth)


def threshold_excesses(rng: Generator, size: int) -> Simulation:
    scale, shape = 2.0, 0.15
    y = scale * np.expm1(shape * rng.exponential(size=size)) / shape
    return Simulation({"N": size, "y": y}, {"scale": scale, "shape": shape})


def aliased_frequency(rng: Generator, size: int) -> Simulation:
    amplitude, frequency = 1.5, 2.3
    time = rng.normal(np.arange(size), 0.02)
    y = rng.normal(amplitude * np.cos(frequency * time), 0.8)
    truth = {"amplitude": amplitude, "frequency": frequency}
    return Simulation({"N": size, "time": time, "y": y}, truth)


def aliased_frequency_draws(rng: Generator, data: dict, draws: int) -> np.ndarray:
    def log_density(amplitude: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        readings = zip(data["time"], data["y"], strict=True)
        misfit = sum((y - amplitude * np.cos(frequency * t)) ** 2 for t, y in readings) / 0.8**2
        return -0.5 * (misfit + ((amplitude - 1.5) / 0.5) ** 2 + ((frequency - 3) / 0.7) ** 2)

    return grid_draws(log_density, [even(-2, 6)] * 2, rng, draws)


def change_point(rng: Generator, size: int) -> Simulation:
    alpha, slope, bend, knot, sigma = 0.0, 0.5, 2.0, 0.6, 0.35
    x = rng.uniform(size=size)
    y = rng.normal(alpha + slope * x + bend * np.logaddexp(0, 30 * (x - knot)) / 30, sigma)
    truth = {"alpha": alpha, "slope": slope, "bend": bend, "knot": knot, "sigma": sigma}
    return Simulation({"N": size, "x": x, "y": y}, truth)


def compositions(rng: Generator, size: int) -> Simulation:
    common, concentration = np.array([0.45, 0.3, 0.15, 0.1]), 7.0
    y = rng.multinomial(15, rng.dirichlet(concentration * common, size))
    truth = {"common": common, "concentration": concentration}
    return Simulation({"J": size, "K": common.size, "y": y}, truth)


def collinear_lasso(rng: Generator, size: int) -> Simulation:
    tau, sigma, columns = 0.4, 1.0, size + 5
    design = rng.normal(rng.normal(size=(size, 1)), 0.5, (size, columns))
    y = rng.normal(design @ rng.laplace(0, tau, columns), sigma)
    return Simulation({"N": size, "K": columns, "X": design, "y": y}, {"tau": tau, "sigma": sigma})


def group_variances(rng: Generator, size: int) -> Simulation:
    mu, tau = np.array([1.0, 0.0]), np.array([0.6, 0.5])
    group = members(size, 5)
    means, spreads = rng.normal(mu[0], tau[0], size), rng.lognormal(mu[1], tau[1], size)
    y = rng.normal(means[group], spreads[group])
    data = {"N": y.size, "J": size, "group": group + 1, "y": y}
    return Simulation(data, {"mu": mu, "tau": tau})


STUDIES = (
    Study(overdispersed_counts, 200),
    Study(censored_regression, 100),
    Study(categorical_choice, 200),
    Study(paired_comparisons, 20),
    Study(zero_inflated, 50),
    Study(measurement_error, 120),
    Study(dose_response, 25, delta=0.98),
    Study(threshold_excesses, 20, delta=0.98),
    Study(aliased_frequency, 10, exact=aliased_frequency_draws),
    Study(change_point, 50, delta=0.99),
    Study(compositions, 30),
    Study(collinear_lasso, 20),
    Study(group_variances, 30, delta=0.95),
)
