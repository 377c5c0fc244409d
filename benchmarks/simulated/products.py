"""Latent variables that multiply each other. `size` is the number of people or items rated."""

import numpy as np
from numpy.random import Generator

from benchmarks.simulated.study import Simulation, Study, coin_flips


def item_response(rng: Generator, size: int) -> Simulation:
    items = 15
    difficulty, discrimination = rng.normal(0, 1, items), rng.lognormal(0.1, 0.35, items)
    y = coin_flips(rng, discrimination[:, None] * (rng.normal(size=size) - difficulty[:, None]))
    truth = {"difficulty": difficulty, "discrimination": discrimination}
    return Simulation({"I": items, "J": size, "y": y}, truth)


def factor_analysis(rng: Generator, size: int) -> Simulation:
    measures = 6
    intercept = rng.normal(size=measures)
    loading, sigma = rng.uniform(0.6, 1.3, measures), rng.uniform(0.5, 1, measures)
    y = rng.normal(intercept + np.outer(rng.normal(size=size), loading), sigma).T
    truth = {"intercept": intercept, "loading": loading, "sigma": sigma}
    return Simulation({"N": size, "P": measures, "y": y}, truth)


def ordinal_raters(rng: Generator, size: int) -> Simulation:
    raters = 5
    sensitivity = rng.lognormal(0.4, 0.3, raters)
    cutpoints = np.sort(rng.normal([-1.5, 0, 1.5], 0.35, (raters, 3)))
    impression = rng.logistic(np.outer(sensitivity, rng.normal(size=size)))
    y = 1 + (impression[:, :, None] > cutpoints[:, None]).sum(axis=2)
    truth = {"sensitivity": sensitivity, "cutpoints": cutpoints}
    return Simulation({"R": raters, "J": size, "K": 4, "y": y}, truth)


STUDIES = (Study(item_response, 200), Study(factor_analysis, 150), Study(ordinal_raters, 80))
