"""Measure the choices that the paper leaves open, by the evidence bound that each one reaches.

python -m benchmarks.paper_choices POSTERIORDB
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import stanslr
from benchmarks.suites import find_cases

SEEDS = (1, 2, 3)
SCALE_FAMILIES = ("gamma_squared", "gamma", "lognormal", "inv_gamma_squared")
# Half-Cauchy, half-normal and flat priors on a scale.
SCALES = {
    "eight_schools-eight_schools_centered": "tau",
    "seeds_data-seeds_centered_model": "sigma",
    "radon_mn-radon_partially_pooled_centered": "sigma_alpha",
    "rats_data-rats_model": "sigma_beta",
}
FORMS = ("prior", "prior+interactions", "mean-field")


def measure(model, **options):
    """Medians over the seeds of the bound and the cost, and how many runs converged."""
    fits = [model.fit(seed=seed, draws=4000, **options) for seed in SEEDS]
    elbo, cpu = np.median([(fit.elbo, fit.cpu_seconds) for fit in fits], axis=0)
    return elbo, cpu, sum(fit.converged for fit in fits)


def print_row(label, results):
    best = max(elbo for elbo, _, _ in results.values())
    cells = [
        f"{name} {best - elbo:.2f} ({cpu:.1f} s, {converged}/{len(SEEDS)})"
        for name, (elbo, cpu, converged) in results.items()
    ]
    print(f"{label}: {', '.join(cells)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    checkout = parser.parse_args().checkout
    warnings.simplefilter("ignore", stanslr.StanslrWarning)
    print("Each cell: nats below the row's best bound (CPU time, runs that converged)")
    cases = {case.name: case for case in find_cases(f"posteriordb={checkout}")}
    for name, scale in SCALES.items():
        model = cases[name].load()
        by_family = {
            family: measure(model, structure={scale: family}, optimizer="online")
            for family in SCALE_FAMILIES
        }
        print_row(f"{name}, {scale}", by_family)
        for form in FORMS:
            by_optimizer = {
                optimizer: measure(model, structure=form, optimizer=optimizer)
                for optimizer in ("online", "batch")
            }
            print_row(f"{name}, {form}", by_optimizer)


if __name__ == "__main__":
    main()
