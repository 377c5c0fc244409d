"""Simulation-based calibration of refined draws, on three hierarchical models.

Parameters are drawn from the prior and data from them. If the fits are right, the rank of each
true value among its posterior draws is uniform (Talts, Betancourt, Simpson, Vehtari and Gelman,
2018). The command fails if any quantity's ranks are not, or if a fit fails.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.stats import cramervonmises

import stanslr
from benchmarks.simulated.study import MODELS, Simulation, coin_flips, members

_DRAWS, _THIN = 1000, 10  # thinned, since the ranks of correlated draws are not uniform
_FALSE_ALARM_RATE = 0.01  # of right fits failing on any test


def centred_means(rng: Generator) -> Simulation:
    mu, tau = rng.normal(0, 5), abs(rng.normal(0, 5))
    effect, se = rng.normal(mu, tau, 8), np.linspace(2, 9, 8)
    data = {"J": 8, "se": se, "y": rng.normal(effect, se)}
    return Simulation(data, {"mu": mu, "tau": tau, "effect": effect})


def crossed_binary(rng: Generator) -> Simulation:
    mu, tau = rng.normal(), abs(rng.normal(size=2))
    effect, item_effect = rng.normal(0, tau[0], 20), rng.normal(0, tau[1], 6)
    y = coin_flips(rng, mu + effect[:, None] + item_effect)
    return Simulation({"J": 20, "K": 6, "y": y}, {"mu": mu, "tau": tau, "effect": effect})


def count_slopes(rng: Generator) -> Simulation:
    mu, tau = rng.normal([1, 0], 0.5), abs(rng.normal(0, 0.5, 2))
    rho = 2 * rng.beta(2, 2) - 1
    first, second = rng.normal(size=(2, 15))
    effect = mu[0] + tau[0] * first
    slope = mu[1] + tau[1] * (rho * first + (1 - rho**2) ** 0.5 * second)
    group, x = members(15, 4), np.tile(np.linspace(-1, 1, 4), 15)
    y = rng.poisson(np.exp(effect[group] + slope[group] * x))
    data = {"N": y.size, "J": 15, "group": group + 1, "x": x, "y": y}
    return Simulation(data, {"mu": mu, "tau": tau, "rho": rho, "effect": effect})


SIMULATORS = {f.__name__: f for f in (centred_means, crossed_binary, count_slopes)}


def watched(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From draws along the first axis: each hyperparameter, one effect, and the sum of effects."""
    quantities: dict[str, np.ndarray] = {}
    for name, draws in values.items():
        if name == "effect":
            quantities |= {"effect[1]": draws[:, 0], "sum(effect)": draws.sum(axis=1)}
        elif draws.ndim == 1:
            quantities[name] = draws
        else:
            quantities |= {f"{name}[{i + 1}]": column for i, column in enumerate(draws.T)}
    return quantities


def place(truth: float, draws: np.ndarray, rng: Generator) -> float:
    """The rank, spread evenly over its share of [0, 1] so that it is exactly uniform."""
    return float(((draws < truth).sum() + rng.random()) / (len(draws) + 1))


def p_values(places: Sequence[float]) -> tuple[float, float]:
    """Of uniformity as they are, which shows bias, and folded, which shows a wrong width."""
    folded = np.abs(2 * np.array(places) - 1)
    return cramervonmises(places, "uniform").pvalue, cramervonmises(folded, "uniform").pvalue


def calibrate(
    simulate: Callable[[Generator], Simulation], count: int, seed: int, refine: Any
) -> tuple[dict[str, list[float]], Counter[str]]:
    """Every fit is ranked, whatever its verdict: choosing among them would hide errors."""
    rng, program = np.random.default_rng(seed), MODELS / f"calibration/{simulate.__name__}.stan"
    places: dict[str, list[float]] = {}
    verdicts: Counter[str] = Counter()
    for _ in range(count):
        data, truth = simulate(rng)
        model = stanslr.Model(program, data, backend="embedded")
        try:
            fit = model.fit(seed=int(rng.integers(2**31)), draws=_DRAWS, refine=refine)
        except stanslr.FitError:
            verdicts["failed"] += 1
            continue
        verdicts[fit.verdict] += 1
        draws = watched({name: fit.stan_variable(name)[::_THIN] for name in truth})
        for name, value in watched({k: np.array([v]) for k, v in truth.items()}).items():
            places.setdefault(name, []).append(place(value[0], draws[name], rng))
    return places, verdicts


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--models", nargs="+", choices=SIMULATORS, default=list(SIMULATORS))
    parser.add_argument("--simulations", type=int, default=300, help="data sets a model")
    parser.add_argument("--refine", choices=["mcmc", "importance", "auto", "no"], default="mcmc")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(argv)
    if options.simulations < 2:
        parser.error("--simulations must be 2 or more.")
    refine = None if options.refine == "no" else options.refine
    tests, failures = [], 0
    for model in options.models:
        with warnings.catch_warnings(action="ignore", category=stanslr.StanslrWarning):
            places, verdicts = calibrate(
                SIMULATORS[model], options.simulations, options.seed, refine
            )
        failures += verdicts["failed"]
        print(f"{model}: {', '.join(f'{n} {verdict}' for verdict, n in verdicts.most_common())}")
        for name, values in places.items():
            bias, width = p_values(values)
            tests += [bias, width]
            tenths = np.histogram(values, 10, (0, 1))[0]
            print(f"  {name:<12} by tenth {tenths}  p {bias:.3f} (bias) {width:.3f} (width)")
        sys.stdout.flush()
    limit = _FALSE_ALARM_RATE / max(len(tests), 1)
    passed = not failures and min(tests) > limit
    least = f"least p of {len(tests)} tests {min(tests, default=0):.2g}, limit {limit:.2g}"
    print(f"{'Calibrated' if passed else 'NOT CALIBRATED'}: {least}, {failures} failed fits")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
