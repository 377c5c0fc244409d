"""The paper's comparison of approximations to a stochastic volatility model.

    python examples/volatility_study.py [DATA.json] [--output FOLDER]

DATA.json holds `T` and the returns `y`; without it, returns are simulated. Prints a table and
draws the posteriors of μ, φ and σ². Needs matplotlib.
"""

import argparse
import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import gaussian_kde

import stanslr

MODELS = Path(__file__).parents[1] / "stan_models"
THIRD = {"mu_and_v": {"variables": ["mu", "v"]}, "sigma2": {"interactions": "phi01"}}
APPROXIMATIONS = {
    "first specification": ("volatility.stan", "prior"),
    "second specification": ("volatility_zero_mean.stan", "prior"),
    "third specification": ("volatility.stan", THIRD),
    "mean-field": ("volatility.stan", "mean-field"),
    "default": ("volatility.stan", None),
}
SYMBOLS = {"mu": "μ", "phi": "φ", "sigma2": "σ²"}


def simulate(length=945, mu=-0.8, phi=0.96, sigma2=0.04):
    rng = np.random.default_rng(1)
    v = [rng.normal(mu, np.sqrt(sigma2 / (1 - phi**2)))]
    for _ in range(length - 1):
        v.append(rng.normal(mu + phi * (v[-1] - mu), np.sqrt(sigma2)))
    return {"T": length, "y": rng.normal(0, np.exp(np.array(v) / 2))}


def fit_all(data, optimizer, seed):
    warnings.simplefilter("ignore", stanslr.StanslrWarning)  # the table gives each verdict
    return {
        name: stanslr.fit(
            MODELS / program, data, seed=seed, draws=4000, structure=structure, optimizer=optimizer
        )
        for name, (program, structure) in APPROXIMATIONS.items()
    }


def run_nuts(data, seed, iterations):
    """NUTS mixes far better in the non-centred program, whose posterior is the same."""
    fit = stanslr.fit(MODELS / "volatility_noncentered.stan", data, seed=seed)
    report = fit.validate(iter_warmup=min(iterations, 1000), iter_sampling=iterations)
    draws = dict(zip(report.column_names, report.nuts_draws.T, strict=True))
    return {**draws, "phi": 2 * draws["phi01"] - 1}, report


def print_table(fits, nuts, report):
    headings = "".join(f"{symbol + ' mean (sd)':>19}" for symbol in SYMBOLS.values())
    print(f"{'':21}{'R²':>9}{'ELBO':>8}{'iterations':>11}{'CPU s':>7}{headings}  verdict")

    def moments(draws):
        return "".join(f"{draws[n].mean():10.4f} ({draws[n].std():.4f})" for n in SYMBOLS)

    for name, fit in fits.items():
        figures = f"{fit.r_squared:9.5f}{fit.elbo:8.1f}{len(fit.trace):11d}{fit.cpu_seconds:7.1f}"
        ending = "" if fit.converged else ", not converged"
        print(f"{name:21}{figures}{moments(fit.stan_variables())}  {fit.verdict}{ending}")
    print(f"{'NUTS':49}{report.nuts_cpu_seconds:7.1f}{moments(nuts)}")


def draw_figure(variable, fits, nuts, path):
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    low, high = np.quantile(nuts[variable], [0.002, 0.998])
    grid = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 600)
    truth = gaussian_kde(nuts[variable])(grid)
    axes.fill_between(grid, truth, color="0.85", label="NUTS")
    for name, fit in fits.items():
        draws = fit.stan_variable(variable)
        if not grid[0] < np.median(draws) < grid[-1]:
            name += f" (off the axis, at {np.median(draws):.2f})"
        axes.plot(grid, gaussian_kde(draws)(grid), label=name)
    axes.set(xlabel=SYMBOLS[variable], ylabel="posterior density", ylim=(0, 2.2 * truth.max()))
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(path, dpi=120)
    plt.close(figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--output", type=Path, default=Path("volatility_study"))
    parser.add_argument("--optimizer", choices=["online", "batch"], default="online")
    parser.add_argument("--nuts-iterations", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    data = json.loads(options.data.read_text()) if options.data else simulate()
    fits = fit_all(data, options.optimizer, options.seed)
    nuts, report = run_nuts(data, options.seed, options.nuts_iterations)
    print_table(fits, nuts, report)
    options.output.mkdir(parents=True, exist_ok=True)
    for variable in SYMBOLS:
        draw_figure(variable, fits, nuts, options.output / f"{variable}.png")
    print(f"Figures are in {options.output}")


if __name__ == "__main__":
    main()
