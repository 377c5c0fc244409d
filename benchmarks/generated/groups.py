"""Groups that are independent given the globals: skew, heavy tails, and modes of single groups.

Each group's own parameter is summed over a fine grid, inside a quadrature over the globals.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtr

from benchmarks.generated.mixed import GroupEffects, some_effects
from benchmarks.generated.priors import (
    Scalar,
    declarations,
    normal,
    positive,
    real,
    some_scale,
    statements,
    student,
)
from benchmarks.generated.problem import (
    LEVELS,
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
from benchmarks.grid import Axis, even, line

_CELLS, _STEPS_A_CELL = 600, 8  # the likelihood is taken at each step, and the prior by cell
_MIXED_OVER = 4000  # draws of the globals, for a group's marginal
_MOST_IN_A_STEP = 0.25  # of a group's likelihood; past this its grid is too coarse


def _student_4_tail(z: np.ndarray) -> np.ndarray:
    root = np.sqrt(4 + z * z)
    gap = 4 / (root * (root + z))  # 1 - z / root, without the cancellation
    return np.asarray(gap * gap * (3 - gap) / 4)


# The mass beyond z > 0.
_TAILS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "normal": lambda z: ndtr(-z),
    "student": _student_4_tail,
    "log half-Cauchy": lambda z: 2 / np.pi * np.arctan(np.exp(-z)),
}


def _group_marginals(
    rng: Generator,
    axis: Axis,
    log_likelihood: Callable[[np.ndarray], Any],
    population: str,
    scalars: Sequence[Scalar],
    centre_and_scale: Callable[..., tuple[Any, Any]] = lambda mu, tau: (mu, tau),
) -> tuple[Marginals, np.ndarray]:
    """The globals' marginals, and the groups' quantiles.

    `log_likelihood` takes a column of values, and gives a column for each group.
    """
    steps = axis.edges(np.linspace(0, 1, _CELLS * _STEPS_A_CELL + 1))
    fine = log_likelihood((steps[1:, None] + steps[:-1, None]) / 2)
    fine = np.exp(fine - fine.max(axis=0))
    if (1 / fine.sum(axis=0)).max() > _MOST_IN_A_STEP:
        raise ValueError("The groups' grid is too coarse.")
    edges, table = steps[::_STEPS_A_CELL], fine.reshape(_CELLS, _STEPS_A_CELL, -1).mean(axis=1)

    def priors(*values: np.ndarray) -> np.ndarray:
        """Each cell's exact mass, so that a scale near zero is no trouble."""
        centre, scale = centre_and_scale(*(value[:, None] for value in values))
        z = (np.r_[-1e30, edges[1:-1], 1e30] - centre) / scale
        tail, above = _TAILS[population](np.abs(z)), z > 0
        return np.asarray(np.diff(np.where(above, -tail, tail)) + np.diff(above))

    def marginal_likelihood(*values: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(priors(*values) @ table + 1e-300).sum(axis=1))

    drawn = posterior_draws(marginal_likelihood, scalars, rng, LEAST_DRAWS)
    masses = priors(*(values[:_MIXED_OVER] for values in drawn))
    mass = fine * (masses.T @ (1 / (masses @ table + 1e-300))).repeat(_STEPS_A_CELL, axis=0)
    cumulative = np.pad(mass.cumsum(axis=0) / mass.sum(axis=0), ((1, 0), (0, 0)))
    quantiles = np.column_stack([np.interp(LEVELS, column, steps) for column in cumulative.T])
    return marginals_of(**{s.name: x for s, x in zip(scalars, drawn, strict=True)}), quantiles


def _hierarchy(
    rng: Generator,
    data: dict[str, Any],
    declared: Sequence[str],
    likelihood: str,
    axis: Axis,
    log_likelihood: Callable[[np.ndarray], Any],
    tau: Scalar | None = None,
) -> Problem:
    """`theta` is normal or Student t about `mu`, with scale `tau`."""
    scalars = real("mu", "normal", 0, pick(rng, 1.5, 2.5, 5)), tau or some_scale(rng, "tau", 1)
    effects, population = some_effects(rng), pick(rng, "normal", "normal", "student")
    if population == "student":
        prior = effects.prior.replace("std_normal()", "normal(0, 1)")
        effects = GroupEffects(*effects[:2], prior.replace("normal(", "student_t(4, "))
    code = program(
        ["int J", *declared],
        [*declarations(*scalars), effects.parameter],
        [*statements(*scalars), effects.prior, likelihood],
        [effects.transformed],
    )

    def marginals(rng: Generator) -> Marginals:
        shared, theta = _group_marginals(rng, axis, log_likelihood, population, scalars)
        return shared | {"theta": theta}

    return Problem(code, data, marginals, groups_choose_apart=True)


def event_counts(rng: Generator, size: int) -> Problem:
    """Poisson counts, many of them zero."""
    count = max(size - 2, 3)
    exposure = rng.lognormal(np.log(log_uniform(rng, 0.5, 10)), 0.4, count)
    theta = rng.normal(0, log_uniform(rng, 0.1, 1.5), count).clip(-3, 2.5)
    y = rng.poisson(exposure * np.exp(theta))
    return _hierarchy(
        rng,
        {"J": count, "exposure": exposure, "y": y},
        ["vector<lower=0>[J] exposure", "array[J] int<lower=0> y"],
        "y ~ poisson_log(log(exposure) + theta)",
        line(0, 0.5, 600),
        lambda x: y * x - exposure * np.exp(x),
    )


def success_rates(rng: Generator, size: int) -> Problem:
    count = max(size - 2, 3)
    trials = rng.integers(2, pick(rng, 6, 20, 100), count)
    y = rng.binomial(trials, expit(rng.normal(rng.normal(-1), log_uniform(rng, 0.1, 2), count)))
    return _hierarchy(
        rng,
        {"J": count, "trials": trials, "y": y},
        ["array[J] int<lower=1> trials", "array[J] int<lower=0> y"],
        "y ~ binomial_logit(trials, theta)",
        line(-1, 1, 1000),
        lambda x: y * x - trials * np.logaddexp(0, x),
    )


def robust_replicates(rng: Generator, size: int) -> Problem:
    """Student t errors. In half the problems, some groups' replicates fall into two clusters."""
    count, replicates = max(size - 2, 3), pick(rng, 2, 3, 4, 5, 6)
    nu, sd = pick(rng, 1, 2, 3, 4, 7), pick(rng, 0.2, 0.3, 0.5)
    y = rng.normal(rng.normal(), log_uniform(rng, 0.5, 2), (count, 1))
    y = y + sd * rng.standard_t(7, (count, replicates))
    for group in rng.choice(count, pick(rng, 0, 0, 0, 1, 1, 3), replace=False):
        y[group, : replicates // 2] += pick(rng, -1, 1) * sd * rng.uniform(6, 16)
    return _hierarchy(
        rng,
        {"J": count, "R": replicates, "y": y},
        ["int R", "array[J] vector[R] y"],
        f"for (j in 1:J) y[j] ~ student_t({nu}, theta[j], {sd})",
        line(y.mean(), 3, 100),
        lambda x: sum(student(column, nu, x, sd) for column in y.T),
    )


def folded_sensor(rng: Generator, size: int) -> Problem:
    """A response that is not monotone, so that each reading has other explanations.

    A rough direct reading, where there is one, leaves those as local modes with little mass.
    """
    count, a = max(size - 2, 2), rounded(rng.uniform(1.5, 2.5))
    response: Callable[[Any], Any]
    formula, response = pick(
        rng,
        (f"theta + {a} * sin(2 * theta)", lambda x: x + a * np.sin(2 * x)),
        (f"theta .* (square(theta) / 4 - {a})", lambda x: x * (x * x / 4 - a)),
        (f"square(theta - {a}) / 2", lambda x: (x - a) ** 2 / 2),
    )
    sd, rough_sd = pick(rng, 0.25, 0.5), pick(rng, None, 0.3, 0.5, 1)
    theta = rng.normal(rng.normal(), log_uniform(rng, 0.7, 2), count).clip(-4, 4)
    y, rough = rng.normal([response(theta), theta], [[sd], [rough_sd or 1]])
    data, likelihood = {"J": count, "y": y}, f"y ~ normal({formula}, {sd})"
    if rough_sd:
        data["rough"] = rough
        likelihood += f";\n  rough ~ normal(theta, {rough_sd})"
    return _hierarchy(
        rng,
        data,
        [f"vector[J] {name}" for name in list(data)[1:]],
        likelihood,
        line(0, 3, 5),
        lambda x: normal(y, response(x), sd) + (normal(rough, x, rough_sd) if rough_sd else 0),
        positive("tau", 1, "normal", 0, 3),
    )


def horseshoe_means(rng: Generator, size: int) -> Problem:
    """The grid is over the log of each effect's scale, given which the effect is normal."""
    count = max(size // 2, 2)
    y = rng.normal(rng.normal(0, 5, count) * (rng.random(count) < log_uniform(rng, 0.05, 0.4)), 1)
    tau = positive("tau", 0.1, pick(rng, "cauchy", "normal"), 0, pick(rng, 0.1, 1))
    code = program(
        ["int J", "vector[J] y"],
        [tau.declaration, "vector<lower=0>[J] lambda", "vector[J] z"],
        [tau.statement, "lambda ~ cauchy(0, 1)", "z ~ std_normal()", "y ~ normal(beta, 1)"],
        ["vector[J] scale = tau * lambda", "vector[J] beta = scale .* z"],
    )

    def marginals(rng: Generator) -> Marginals:
        shared, log_scale = _group_marginals(
            rng,
            even(-25, 15),
            lambda x: normal(y, 0, np.sqrt(1 + np.exp(2 * x))),
            "log half-Cauchy",
            [tau],
            lambda tau: (np.log(tau), 1),
        )
        kept = expit(2 * log_scale).repeat(LEAST_DRAWS // len(LEVELS) + 1, axis=0)
        beta = rng.normal(kept * y, np.sqrt(kept))
        return shared | {"scale": np.exp(log_scale)} | marginals_of(beta=beta)

    return Problem(code, {"J": count, "y": y}, marginals)


FAMILIES = event_counts, success_rates, robust_replicates, folded_sensor, horseshoe_means
