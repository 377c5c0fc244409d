"""Models whose gradient is dear, or whose start is hard."""

from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.spatial.distance import cdist

from benchmarks.simulated.study import Simulation, Study


def viral_load(rng: Generator, size: int) -> Simulation:
    """`size` is the number of doses."""
    r0, death, clearance, yield_, log_delivered, sigma = 10.0, 1.1, 5.0, 200.0, -0.5, 0.6
    log_dose, day, limit = np.linspace(-9, -2, size), np.arange(0.5, 12.1, 0.5), -7.0

    def infection(_: float, state: np.ndarray) -> list[float]:
        target, infected, virus = state
        new = r0 * death * clearance / yield_ * target * virus
        return [-new, new - death * infected, yield_ * infected - clearance * virus]

    solve = partial(solve_ivp, infection, (0, day[-1]), t_eval=day, rtol=1e-8, atol=1e-12)
    virus = np.array([solve([1, 0, np.exp(dose + log_delivered)]).y[2] for dose in log_dose])
    data = {"D": size, "T": day.size, "log_dose": log_dose, "day": day, "limit": limit}
    data["log_titre"] = np.maximum(rng.normal(np.log(virus), sigma), limit)
    truth = {"R0": r0, "death": death, "clearance": clearance, "yield": yield_}
    return Simulation(data, truth | {"log_delivered": log_delivered, "sigma": sigma})


def soil_survey(rng: Generator, size: int) -> Simulation:
    truth = {"level": 2.0, "slope": -0.5, "field_sd": 1.0, "range": 1.2, "nugget_sd": 0.3}
    site = rng.uniform(0, 10, (size, 2))
    elevation = np.sin(site[:, 0] / 2) + rng.normal(0, 0.3, size)
    scaled = 3**0.5 * cdist(site, site) / truth["range"]
    covariance = truth["field_sd"] ** 2 * (1 + scaled) * np.exp(-scaled)
    covariance += truth["nugget_sd"] ** 2 * np.eye(size)
    y = truth["level"] + truth["slope"] * elevation
    y += np.linalg.cholesky(covariance) @ rng.normal(size=size)
    return Simulation({"N": size, "site": site, "elevation": elevation, "y": y}, truth)


def wastewater(rng: Generator, size: int) -> Simulation:
    """`size` is in days. The epidemic comes in waves, and the sewer is read twice a week."""
    truth, lags = {"log_load": 1.5, "sigma": 0.35}, 21
    days = np.arange(size)
    growth = 0.05 * np.cos(days / 18) + 0.025 * np.sin(days / 7 + rng.uniform(0, 2 * np.pi))
    infections = np.exp(3 + growth.cumsum())
    kernels = np.diff(stats.gamma.cdf(np.arange(lags + 1), [[2], [5]], scale=[[3], [2]]))
    shedding, delay = (kernels / kernels.sum(axis=1, keepdims=True))[:, ::-1]
    shed, admitted = (np.correlate(infections, kernel) for kernel in (shedding, delay))
    sampled = days[(days >= lags - 1) & np.isin(days % 7, (0, 3))]
    level = truth["log_load"] + np.log(shed[sampled - lags + 1])
    data = {"T": size, "L": lags, "shedding": shedding, "admission_delay": delay}
    data |= {"S": sampled.size, "sampled": sampled + 1, "admissions": rng.poisson(admitted)}
    return Simulation(data | {"concentration": rng.lognormal(level, truth["sigma"])}, truth)


_study = partial(Study, suite="costly")

STUDIES = _study(viral_load, 8), _study(soil_survey, 400), _study(wastewater, 240)
