"""Check a fit against NUTS once, before relying on stanslr for a model.

    python examples/validate_against_nuts.py [REPORT.html]

NUTS runs in CmdStan where that is installed, else in the embedded backend. The report needs
the plot extra.
"""

import sys
from pathlib import Path

import stanslr

MODELS = Path(__file__).parents[1] / "stan_models"

fit = stanslr.fit(
    MODELS / "hierarchical_normal.stan", data=MODELS / "hierarchical_normal.json", seed=1
)
validation = fit.validate()
print(validation, end="\n\n")
print(f"verdict: {fit.verdict}, passed: {validation.passed}")

if len(sys.argv) > 1:
    fit.save_report(sys.argv[1], validation=validation)
