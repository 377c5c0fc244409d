"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

Draw parameters from the prior, simulate data from them, and fit. If the fits are right, the rank
of each true value among its posterior draws is uniform.

    python examples/calibration.py [--simulations 200] [--dask]
"""

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from scipy.stats import chisquare

import stanslr

PROGRAM = Path(__file__).with_name("calibration.stan")
GROUPS, DRAWS, BINS = 20, 199, 10  # the 200 possible ranks fill the bins evenly


def simulate(rng):
    mu, tau = rng.normal(2, 0.5), rng.lognormal(-0.7, 0.4)
    theta = rng.normal(mu, tau, GROUPS)
    truth = {"mu": mu, "tau": tau, "theta[1]": theta[0]}
    return truth, {"J": GROUPS, "y": rng.poisson(np.exp(theta))}


def main():
    parser = argparse.ArgumentParser(description="Simulation-based calibration of stanslr.")
    parser.add_argument("--simulations", type=int, default=200)
    parser.add_argument("--dask", action="store_true", help="fit on a local Dask cluster")
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    truths, datasets = zip(*(simulate(rng) for _ in range(arguments.simulations)), strict=True)

    with ExitStack() as stack:
        executor = None
        if arguments.dask:
            from distributed import Client

            client = Client(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1)
            executor = stack.enter_context(client).get_executor()
        many = stanslr.fit_many(PROGRAM, datasets, executor=executor, seed=1, draws=DRAWS)
    print(many)

    for name in truths[0]:
        ranks = [
            (fit.draws()[:, fit.column_names.index(name)] < truths[i][name]).sum()
            for i, fit in many.fits.items()
        ]
        counts = np.histogram(ranks, BINS, (0, DRAWS + 1))[0]
        p = chisquare(counts).pvalue
        outcome = "calibrated" if p > 0.01 / len(truths[0]) else "MISCALIBRATED"
        print(f"{name:<9} ranks by tenth {counts}  p = {p:.2f}  {outcome}")


if __name__ == "__main__":
    main()
