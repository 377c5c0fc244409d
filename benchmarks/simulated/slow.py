"""Models of about 1,000 parameters or more. `size` is the number of people, areas or markers."""

from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from benchmarks.simulated.study import Simulation, Study, coin_flips, members


def crossed_clicks(rng: Generator, size: int) -> Simulation:
    truth = {"base": -1.0, "slope": -0.4, "tau_reader": 0.8, "tau_article": 1.1}
    articles = size // 4
    reader = members(size, 1 + rng.negative_binomial(3, 0.22, size))
    article = rng.choice(articles, reader.size, p=rng.dirichlet(np.full(articles, 0.8)))
    position = rng.normal(size=reader.size)
    log_odds = truth["base"] + truth["slope"] * position
    log_odds += rng.normal(0, truth["tau_reader"], size)[reader]
    log_odds += rng.normal(0, truth["tau_article"], articles)[article]
    data = {"N": reader.size, "R": size, "A": articles, "position": position}
    data |= {"reader": reader + 1, "article": article + 1, "y": coin_flips(rng, log_odds)}
    return Simulation(data, truth)


def area_counts(rng: Generator, size: int) -> Simulation:
    """Areas are random points, and borders the edges of their Delaunay triangles."""
    level, slope, total_sd, share = -0.1, 0.25, 0.5, 0.7
    triangles = Delaunay(rng.uniform(size=(size, 2))).simplices
    sides = np.vstack([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])
    border = np.unique(np.sort(sides), axis=0).T
    fields = _intrinsic_fields(rng, border, size, 100)
    typical_sd = float(np.exp(np.log(fields[:, 1:].std(axis=1)).mean()))
    effect = share**0.5 * fields[:, 0] / typical_sd + (1 - share) ** 0.5 * rng.normal(size=size)
    expected, deprivation = rng.lognormal(2, 0.7, size), rng.normal(size=size)
    y = rng.poisson(expected * np.exp(level + slope * deprivation + total_sd * effect))
    data = {"N": size, "B": border.shape[1], "border": border + 1, "typical_sd": typical_sd}
    data |= {"expected": expected, "deprivation": deprivation, "y": y}
    truth = {"level": level, "slope": slope, "total_sd": total_sd, "smooth_share": share}
    return Simulation(data, truth)


def _intrinsic_fields(rng: Generator, border: np.ndarray, areas: int, count: int) -> np.ndarray:
    """Columns that sum to zero and have the graph's Laplacian as their precision."""
    identity = sparse.eye_array(areas, format="csr")
    differences = (identity[border[0]] - identity[border[1]])[:, 1:]  # the first area is pinned
    noise = differences.T @ rng.normal(size=(border.shape[1], count))
    pinned = splu(sparse.csc_array(differences.T @ differences)).solve(noise)
    fields = np.vstack([np.zeros(count), pinned])
    return np.asarray(fields - fields.mean(axis=0))


def exam_items(rng: Generator, size: int) -> Simulation:
    truth = {"mean_easiness": 0.4, "mean_log_slope": 0.1, "sd_easiness": 1.2, "sd_log_slope": 0.35}
    questions, booklet = 120, 30
    pupil = members(size, booklet)
    first = 10 * rng.integers(questions // 10, size=size)
    question = (first[:, None] + np.arange(booklet)).ravel() % questions
    easiness = rng.normal(truth["mean_easiness"], truth["sd_easiness"], questions)
    slope = rng.lognormal(truth["mean_log_slope"], truth["sd_log_slope"], questions)
    correct = coin_flips(rng, easiness[question] + slope[question] * rng.normal(size=size)[pupil])
    data = {"N": pupil.size, "P": size, "Q": questions, "correct": correct}
    return Simulation(data | {"pupil": pupil + 1, "question": question + 1}, truth)


def drug_levels(rng: Generator, size: int) -> Simulation:
    typical, omega, sigma = np.array([3.4, -2.1, 0.1]), np.array([0.25, 0.3, 0.6]), 0.15
    dose, visits = 200.0, np.array([0.5, 1, 2, 4, 8, 12, 24])
    patient = members(size, visits.size)
    hours = np.tile(visits, size) * rng.lognormal(0, 0.1, patient.size)
    volume, elimination, excess = rng.lognormal(typical, omega, (size, 3))[patient].T
    curve = np.exp(-elimination * hours) - np.exp(-(elimination + excess) * hours)
    level = dose / volume * (elimination + excess) / excess * curve
    data = {"N": patient.size, "P": size, "patient": patient + 1, "hours": hours, "dose": dose}
    data["concentration"] = rng.lognormal(np.log(level), sigma)
    return Simulation(data, {"typical": typical, "omega": omega, "sigma": sigma})


def blood_pressure(rng: Generator, size: int) -> Simulation:
    truth = {"mu": 135.0, "log_sigma": 2.1, "tau_mean": 12.0, "tau_log_sd": 0.3, "link": 0.15}
    evening_effect = np.array([-4.0, 0.1])
    patient = members(size, rng.integers(4, 40, size))
    evening = rng.integers(2, size=patient.size) - 0.5
    z_mean, z_log_sd = rng.normal(size=(2, size))[:, patient]
    mean = truth["mu"] + truth["tau_mean"] * z_mean + evening_effect[0] * evening
    log_sd = truth["log_sigma"] + truth["link"] * z_mean + truth["tau_log_sd"] * z_log_sd
    y = rng.normal(mean, np.exp(log_sd + evening_effect[1] * evening))
    data = {"N": y.size, "P": size, "patient": patient + 1, "evening": evening, "y": y}
    return Simulation(data, {**truth, "evening_effect": evening_effect})


def gene_markers(rng: Generator, size: int) -> Simulation:
    """Markers come in correlated runs of five, and five markers matter."""
    intercept, patients = -0.3, size // 2
    shared = rng.normal(size=(patients, size // 5 + 1))[:, np.arange(size) // 5]
    markers = 0.5 * shared + 0.75**0.5 * rng.normal(size=(patients, size))
    effect = np.zeros(size)
    effect[rng.choice(size, 5, replace=False)] = [1.6, -1.3, 1.0, -0.7, 0.4]
    data = {"N": patients, "M": size, "markers": markers, "slab": 2.0}
    data["ill"] = coin_flips(rng, intercept + markers @ effect)
    data["global_guess"] = 5 / size * 2 / patients**0.5
    return Simulation(data, {"intercept": intercept})


_study = partial(Study, suite="slow")

STUDIES = (
    _study(crossed_clicks, 2000),
    _study(area_counts, 1500),
    _study(exam_items, 800),
    _study(drug_levels, 300),
    _study(blood_pressure, 600),
    _study(gene_markers, 500, delta=0.98),
)
