"""The usual likelihoods. Each simulates `y` from the linear predictor, and says how it depends."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from benchmarks.generated.problem import log_uniform
from benchmarks.ordinary.pieces import Piece, Priors, integers, positive, real, statement, vector

# From the true predictor and its expression in Stan.
Likelihood: TypeAlias = Callable[[Generator, np.ndarray, str, Priors], Piece]


def normal(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    y = vector("y", rng.normal(true, log_uniform(rng, 0.3, 1.5)))
    return y + positive("sigma", priors.scale) + statement(f"y ~ normal({eta}, sigma)")


def student(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    y = vector("y", true + log_uniform(rng, 0.3, 1.5) * rng.standard_t(5, len(true)))
    tails = positive("sigma", priors.scale) + real("nu", "gamma(2, 0.1)", "<lower=1>")
    return y + tails + statement(f"y ~ student_t(nu, {eta}, sigma)")


def bernoulli(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    y = integers("y", rng.binomial(1, expit(true - true.mean())))
    return y + statement(f"y ~ bernoulli_logit({eta})")


def binomial(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    trials = rng.integers(3, 15, len(true))
    data = integers("y", rng.binomial(trials, expit(true - 1))) + integers("trials", trials)
    return data + statement(f"y ~ binomial_logit(trials, {eta})")


def poisson(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    return integers("y", rng.poisson(np.exp(true))) + statement(f"y ~ poisson_log({eta})")


def negative_binomial(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    shape = log_uniform(rng, 2, 30)
    y = integers("y", rng.poisson(rng.gamma(shape, np.exp(true) / shape)))
    return y + positive("shape", priors.shape) + statement(f"y ~ neg_binomial_2_log({eta}, shape)")


def gamma(rng: Generator, true: np.ndarray, eta: str, priors: Priors) -> Piece:
    shape = log_uniform(rng, 2, 15)
    y = vector("y", rng.gamma(shape, np.exp(true) / shape) + 1e-4)
    density = statement(f"y ~ gamma(shape, shape * exp(-({eta})))")
    return y + positive("shape", priors.shape) + density


ANY = normal, student, bernoulli, binomial, poisson, negative_binomial, gamma
COUNTS = binomial, poisson, negative_binomial
