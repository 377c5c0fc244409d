"""Fit an existing Stan program, read the verdict and use the draws.

    python examples/fit_model.py [MODEL.stan [DATA.json]]

With no arguments it fits a hierarchical model to simulated data.
"""

import sys
from pathlib import Path

import numpy as np

import stanslr

PROGRAM = Path(__file__).parents[1] / "stan_models" / "hierarchical_normal.stan"

if len(sys.argv) > 1:
    print(stanslr.fit(*sys.argv[1:3], seed=1))
    sys.exit()

rng = np.random.default_rng(1)
theta = rng.normal(5, 2, size=20)
group = np.repeat(np.arange(20), 6)
data = {"N": len(group), "J": len(theta), "group": group + 1, "y": rng.normal(theta[group], 1)}

model = stanslr.Model(PROGRAM, data=data)
print(model.structure, end="\n\n")

fit = model.fit(seed=1)
print(fit, end="\n\n")

low, high = np.quantile(fit.stan_variable("theta"), [0.05, 0.95], axis=0)
print(f"90% intervals hold {((low < theta) & (theta < high)).sum()} of 20 true group means")

# A small probability needs more draws, and they need no new fit.
theta_new = fit.sample(10_000).stan_variable("theta_new")
print(f"P(a new group's mean exceeds 8) = {(theta_new > 8).mean():.3f}")
