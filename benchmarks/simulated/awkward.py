"""Posteriors that are badly scaled, skewed, heavy-tailed or bimodal. `size` is the rows of data."""

import numpy as np
from numpy.random import Generator

from benchmarks.grid import even, grid_draws
from benchmarks.simulated.study import Simulation, Study


def raw_units(rng: Generator, size: int) -> Simulation:
    alpha, beta, sigma = 2e5, np.array([3e-4, 1.5e3, -2e10, 4e4]), 2.5e4
    design = rng.normal([1e8, 60, 3e-6, 0.5], [3e7, 12, 1e-6, 0.3], (size, 4))
    y = rng.normal(alpha + design @ beta, sigma)
    truth = {"alpha": alpha, "beta": beta, "sigma": sigma}
    return Simulation({"N": size, "K": 4, "X": design, "y": y}, truth)


def flat_prior_regression(rng: Generator, data: dict, draws: int) -> np.ndarray:
    """Exact draws of the intercept, the slopes and sigma, all under flat priors."""
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(data["N"]), data["X"]]))
    projection = basis.T @ data["y"]
    residual = np.linalg.norm(data["y"] - basis @ projection)
    sigma = residual / np.sqrt(rng.chisquare(data["N"] - projection.size - 1, (draws, 1)))
    rotated = projection + sigma * rng.normal(size=(draws, projection.size))
    return np.column_stack([np.linalg.solve(triangle, rotated.T).T, sigma])


def horseshoe(rng: Generator, size: int) -> Simulation:
    alpha, beta, sigma = 0.5, np.r_[2.0, -1.2, 0.4, np.zeros(17)], 1.0
    design = rng.normal(size=(size, beta.size))
    y = rng.normal(alpha + design @ beta, sigma)
    truth = {"alpha": alpha, "sigma": sigma}
    return Simulation({"N": size, "K": beta.size, "X": design, "y": y}, truth)


def student_latents(rng: Generator, size: int) -> Simulation:
    mu, tau, nu = 0.5, 1.0, 3.0
    se = rng.uniform(0.3, 1, size)
    y = rng.normal(mu + tau * rng.standard_t(nu, size), se)
    return Simulation({"J": size, "y": y, "se": se}, {"mu": mu, "tau": tau, "nu": nu})


def binding_bounds(rng: Generator, size: int) -> Simulation:
    signal, background, efficiency, trials = 0.3, 1.0, 0.9, 6
    shape = np.exp(-0.5 * np.linspace(-2, 2, size) ** 2)
    y = rng.poisson(background + efficiency * signal * shape)
    data = {"N": size, "profile_shape": shape, "y": y}
    data |= {"trials": trials, "detected": rng.binomial(trials, efficiency)}
    return Simulation(data, {"signal": signal, "background": background, "efficiency": efficiency})


def two_modes(rng: Generator, size: int) -> Simulation:
    east, north = 0.7, 2.5
    sensor = np.linspace(-3, 3, size)
    data = {"N": size, "sensor": sensor, "range": rng.normal(np.hypot(sensor - east, north), 0.3)}
    return Simulation(data, {"east": east, "north": north})


def two_modes_draws(rng: Generator, data: dict, draws: int) -> np.ndarray:
    def log_density(east: np.ndarray, north: np.ndarray) -> np.ndarray:
        readings = zip(data["sensor"], data["range"], strict=True)
        misfit = sum((r - np.hypot(s - east, north)) ** 2 for s, r in readings) / 0.3**2
        return -0.5 * (misfit + (east**2 + (north - 1) ** 2) / 3**2)

    return grid_draws(log_density, [even(-4.5, 4.5)] * 2, rng, draws)


def heavy_tails(rng: Generator, size: int) -> Simulation:
    alpha, beta, sigma = 1.0, 0.5, 1.0
    x = np.linspace(-1, 2, size)
    data = {"N": size, "x": x, "y": rng.normal(alpha + beta * x, sigma)}
    return Simulation(data, {"alpha": alpha, "beta": beta, "sigma": sigma})


STUDIES = (
    Study(raw_units, 200, exact=flat_prior_regression),
    Study(horseshoe, 60, ("horseshoe_marginal", "horseshoe"), delta=0.95),
    Study(student_latents, 80),
    Study(binding_bounds, 5, delta=0.95),
    Study(two_modes, 6, exact=two_modes_draws),
    Study(heavy_tails, 5, delta=0.99),
)
