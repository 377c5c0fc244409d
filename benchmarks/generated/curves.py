"""Curves whose shape all subjects share: rates that can be exchanged, signs, and aliases.

Given the shape, each subject's amplitudes are normal, so only the shape needs quadrature.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import exprel

from benchmarks.generated.priors import (
    Scalar,
    between,
    declarations,
    lognormal,
    real,
    some_scale,
    statements,
)
from benchmarks.generated.problem import (
    Marginals,
    Problem,
    log_uniform,
    marginals_of,
    pick,
    program,
    rounded,
)
from benchmarks.generated.quadrature import posterior_draws
from benchmarks.generated.truth import LEAST_DRAWS

_MOST_READINGS = 3000  # keeps a gradient cheap


def _curves(
    rng: Generator,
    count: int,
    data: dict[str, Any],
    shape: Sequence[Scalar],
    terms: dict[str, str],
    basis: Callable[..., list[np.ndarray]],
    *,
    amplitude: tuple[float, float],
    noise: float,
    y: np.ndarray | None = None,
    truth: Sequence[float] = (),
) -> Problem:
    """Each of `terms` names a vector of amplitudes, and the curve in Stan that they multiply.

    `basis` gives the same curves, from a column for each of the shape's parameters.
    """
    (prior_mean, prior_sd), p, noise = amplitude, len(terms), rounded(noise)
    if y is None:
        curves = np.vstack(basis(*np.reshape(truth, (-1, 1, 1))))
        y = rng.normal(rng.normal(prior_mean, prior_sd, (count, p)) @ curves, noise)
    length, scalars = y.shape[1], list(shape)
    if len(shape) < 3 and y.size > 3 * p * count and rng.random() < 0.5:
        scalars.append(some_scale(rng, "sigma", noise))
    mean = " + ".join(f"{name}[j] * curve_{name}" for name in terms)
    code = program(
        ["int J", "int T", *(f"vector[T] {name}" for name in data), "array[J] vector[T] y"],
        [*declarations(*scalars), *(f"vector[J] {name}" for name in terms)],
        [
            *(f"vector[T] curve_{name} = {curve}" for name, curve in terms.items()),
            *statements(*scalars),
            *(f"{name} ~ normal({prior_mean:g}, {prior_sd:g})" for name in terms),
            f"for (j in 1:J) y[j] ~ normal({mean}, {'sigma' if scalars != list(shape) else noise})",
        ],
    )
    scatter_root: Any = np.linalg.qr(y - y.mean(axis=0), mode="r")

    def given(*values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The curves in units of the noise, that unit, and the amplitudes' precision."""
        sd = (values[-1] if len(values) > len(shape) else np.full(1, noise))[:, None, None]
        curves = np.stack(basis(*(v[:, None] for v in values[: len(shape)])), axis=1) / sd
        return curves, sd, curves @ curves.mT * (1 + 1e-12 * np.eye(p)) + np.eye(p) / prior_sd**2

    def log_likelihood(*values: np.ndarray) -> np.ndarray:
        curves, sd, precision = given(*values)
        offset = count**0.5 * (y.mean(axis=0) / sd - prior_mean * curves.sum(axis=1, keepdims=True))
        crossed = np.concatenate([curves @ scatter_root.T / sd, curves @ offset.mT], axis=2)
        misfit = (np.square(scatter_root).sum() / sd**2)[:, 0, 0] + (offset**2).sum(axis=(1, 2))
        misfit -= (crossed * (np.linalg.inv(precision) @ crossed)).sum(axis=(1, 2))
        log_det = np.linalg.slogdet(precision)[1] + 2 * length * np.log(sd[:, 0, 0])
        return np.asarray(-0.5 * (misfit + count * log_det))

    def marginals(rng: Generator) -> Marginals:
        drawn = posterior_draws(log_likelihood, scalars, rng, LEAST_DRAWS)
        curves, sd, precision = given(*drawn)
        covariance = np.linalg.inv(precision)
        amplitudes = covariance @ (curves @ y.T / sd + prior_mean / prior_sd**2)
        amplitudes += np.linalg.cholesky(covariance) @ rng.normal(size=amplitudes.shape)
        names = [*(scalar.name for scalar in scalars), *terms]
        return marginals_of(**dict(zip(names, [*drawn, *amplitudes.swapaxes(0, 1)], strict=True)))

    return Problem(code, {"J": count, "T": length, **data, "y": y}, marginals)


def _subjects(size: int, amplitudes: int, length: int) -> int:
    return int(np.clip((size - 2) // amplitudes, 1, _MOST_READINGS // length))


def _two_rates(rng: Generator) -> tuple[list[float], list[Scalar], np.ndarray]:
    """The priors favour the true order by anything from nothing to about 40 nats."""
    slow = log_uniform(rng, 0.03, 0.5)
    rates = [slow * log_uniform(rng, 4, 15), slow]
    gap, nats = np.log(rates[0] / slow), pick(rng, 0, *(log_uniform(rng, 0.5, 40),) * 2, 20, 40)
    sd = float(np.clip(gap / np.sqrt(nats or 1), 0.3, 1.5))
    medians = np.sqrt(rates[0] * slow) * np.exp(
        np.array([0.5, -0.5]) * min(nats * sd**2 / gap, gap)
    )
    scalars = [lognormal(name, m, sd) for name, m in zip(("fast", "slow"), medians, strict=True)]
    return rates, scalars, np.geomspace(0.2 / rates[0], 2.5 / slow, pick(rng, 6, 9, 14))


def two_decays(rng: Generator, size: int) -> Problem:
    rates, scalars, time = _two_rates(rng)
    return _curves(
        rng,
        _subjects(size, 2, len(time)),
        {"time": time},
        scalars,
        {"a": "exp(-fast * time)", "b": "exp(-slow * time)"},
        lambda fast, slow: [np.exp(-fast * time), np.exp(-slow * time)],
        amplitude=(5, pick(rng, 1, 2)),
        noise=log_uniform(rng, 0.08, 0.5),
        truth=rates,
    )


def uptake_and_loss(rng: Generator, size: int) -> Problem:
    """Exchanging the rates rescales every amplitude, and the formula is 0/0 between the modes."""
    rates, scalars, time = _two_rates(rng)

    def basis(fast: np.ndarray, slow: np.ndarray) -> list[np.ndarray]:
        decay = np.exp(-np.minimum(fast, slow) * time)
        return [fast * time * decay * exprel(-np.abs(fast - slow) * time)]

    return _curves(
        rng,
        _subjects(size, 1, len(time)),
        {"time": time},
        scalars,
        {"a": "fast / (fast - slow) * (exp(-slow * time) - exp(-fast * time))"},
        basis,
        amplitude=(4, pick(rng, 2, 10)),
        noise=log_uniform(rng, 0.1, 0.5),
        truth=rates,
    )


def unknown_frequency(rng: Generator, size: int) -> Problem:
    """Side lobes are local modes. Nearly regular visits also give an alias with real mass."""
    length, span = pick(rng, 10, 16, 24), pick(rng, 3, 6, 10)
    time = np.linspace(0, span, length) + rng.normal(0, pick(rng, 0.02, 0.3, 0.5), length)
    highest = rounded(pick(rng, 0.25, 0.45, 0.9) * length / span)
    frequency = between("frequency", 0.1, 0.1 + highest, first_cells=round(20 * highest * span))
    return _curves(
        rng,
        _subjects(size, 2, length),
        {"time": time},
        [frequency],
        {"a": "cos(2 * pi() * frequency * time)", "b": "sin(2 * pi() * frequency * time)"},
        lambda f: [np.cos(2 * np.pi * f * time), np.sin(2 * np.pi * f * time)],
        amplitude=(0, pick(rng, 1, 2)),
        noise=log_uniform(rng, 0.3, 1),
        truth=[0.1 + highest * rng.uniform(0.1, 0.9)],
    )


def one_factor(rng: Generator, size: int) -> Problem:
    """The loadings' sign is fixed by a bound, favoured by the prior, or left open."""
    loadings = rng.uniform(0.6, 1.5, pick(rng, 2, 3))
    prior = pick(rng, (0, 1), (0.3, 1), (1, 1), (1, 0.5), (1, 0.3))
    scalars = [real(f"loading_{k + 1}", "normal", *prior) for k in range(len(loadings))]
    if rng.random() < 0.3:
        scalars[0] = lognormal("loading_1", 1, 0.5)
    return _curves(
        rng,
        max(size - 3, 3),
        {},
        scalars,
        {"score": f"[{', '.join(scalar.name for scalar in scalars)}]'"},
        lambda *columns: [np.hstack(columns)],
        amplitude=(0, 1),
        noise=log_uniform(rng, 0.3, 1),
        truth=list(loadings),
    )


def peak_position(rng: Generator, size: int) -> Problem:
    """One peak is fitted to spectra that may hold a second, at any distance and of any width."""
    x, noise = np.linspace(0, 10, 30), log_uniform(rng, 0.3, 0.8)
    count = _subjects(size, 1, len(x))
    places, widths = rng.uniform(1, 9, (2, 1)), rng.lognormal(-0.7, 0.3, (2, 1))
    heights = rng.lognormal(1, 0.2, (count, 2)) * [1, pick(rng, 0, 0.5, 0.8, 1)]
    width = lognormal("width", 0.5, 0.4)
    return _curves(
        rng,
        count,
        {"x": x},
        [between("position", 0, 10, first_cells=60), width],
        {"height": "exp(-0.5 * square((x - position) / width))"},
        lambda position, width: [np.exp(-0.5 * ((x - position) / width) ** 2)],
        amplitude=(2, 1),
        noise=noise,
        y=rng.normal(heights @ np.exp(-0.5 * ((x - places) / widths) ** 2), noise),
    )


FAMILIES = two_decays, uptake_and_loss, unknown_frequency, one_factor, peak_position
