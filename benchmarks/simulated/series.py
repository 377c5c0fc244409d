"""Data in time or space. `size` is the number of steps, points or areas."""

import numpy as np
from numpy.random import Generator
from scipy.interpolate import BSpline
from scipy.signal import lfilter

from benchmarks.simulated.study import Simulation, Study


def stationary_ar1(rng: Generator, size: int, mu: float, phi: float, tau: float) -> np.ndarray:
    innovations = rng.normal(0, tau, size)
    innovations[0] /= np.sqrt(1 - phi**2)
    return mu + lfilter([1], [1, -phi], innovations)


def volatility(rng: Generator, size: int) -> Simulation:
    mu, phi, sigma2 = -0.8, 0.95, 0.05
    y = rng.normal(0, np.exp(stationary_ar1(rng, size, mu, phi, np.sqrt(sigma2)) / 2))
    return Simulation({"T": size, "y": y}, {"mu": mu, "phi01": (phi + 1) / 2, "sigma2": sigma2})


def state_space(rng: Generator, size: int) -> Simulation:
    truth, sigma = {"mu": 1.0, "phi": 0.9, "tau": 0.5}, 0.7
    y = rng.normal(stationary_ar1(rng, size, **truth), sigma)
    return Simulation({"T": size, "y": y}, truth | {"sigma": sigma})


def random_walk(rng: Generator, size: int) -> Simulation:
    start, tau = 1.5, 0.1
    level = np.cumsum(np.r_[start, rng.normal(0, tau, size - 1)])
    return Simulation({"T": size, "y": rng.poisson(np.exp(level))}, {"start": start, "tau": tau})


def autoregression(rng: Generator, size: int) -> Simulation:
    truth = {"mu": 1.0, "phi": 0.85, "tau": 0.3}
    y = rng.poisson(np.exp(stationary_ar1(rng, size, **truth)))
    return Simulation({"T": size, "y": y}, truth)


def icar(rng: Generator, size: int) -> Simulation:
    """The square lattice with about `size` areas."""
    alpha, beta, tau = 1.5, 0.3, 0.6
    side = round(size**0.5)
    areas = side**2
    lattice = np.arange(areas).reshape(side, side)
    node1 = np.r_[lattice[:-1].ravel(), lattice[:, :-1].ravel()]
    node2 = np.r_[lattice[1:].ravel(), lattice[:, 1:].ravel()]
    differences = np.eye(areas)[node1] - np.eye(areas)[node2]
    # The least-norm solution sums to zero and has the Laplacian as its precision.
    field = np.linalg.lstsq(differences, rng.normal(size=node1.size))[0]
    x = rng.normal(size=areas)
    y = rng.poisson(np.exp(alpha + beta * x + tau * field))
    data = {"N": areas, "E": node1.size, "node1": node1 + 1, "node2": node2 + 1, "x": x, "y": y}
    return Simulation(data, {"alpha": alpha, "beta": beta, "tau": tau})


def penalized_spline(rng: Generator, size: int) -> Simulation:
    sigma, pieces = 0.4, 17
    x = rng.uniform(size=size)
    basis = BSpline.design_matrix(x, np.arange(-3, pieces + 4) / pieces, 3).toarray()
    y = rng.normal(np.sin(9 * x) * np.exp(-x) + x, sigma)
    return Simulation({"N": size, "K": basis.shape[1], "B": basis, "y": y}, {"sigma": sigma})


def latent_gp(rng: Generator, size: int) -> Simulation:
    mu, amplitude, length_scale = 1.2, 0.8, 1.3
    x = np.sort(rng.uniform(0, 10, size))
    kernel = amplitude**2 * np.exp(-0.5 * ((x[:, None] - x) / length_scale) ** 2)
    f = np.linalg.cholesky(kernel + 1e-6 * np.eye(size)) @ rng.normal(size=size)
    truth = {"mu": mu, "amplitude": amplitude, "length_scale": length_scale}
    return Simulation({"N": size, "x": x, "y": rng.poisson(np.exp(mu + f))}, truth)


STUDIES = (
    Study(volatility, 300, ("volatility_noncentered", "volatility", "volatility_zero_mean")),
    Study(state_space, 300),
    Study(random_walk, 150, ("random_walk_noncentered", "random_walk_centered"), delta=0.95),
    Study(
        autoregression, 200, ("autoregression_noncentered", "autoregression_centered"), delta=0.97
    ),
    Study(icar, 144),
    Study(penalized_spline, 150),
    Study(latent_gp, 30, delta=0.95),
)
