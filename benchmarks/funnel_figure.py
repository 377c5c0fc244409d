"""Draw docs/funnel.svg: python -m benchmarks.funnel_figure"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import stanslr

FUNNEL = "parameters { real v; real x; } model { v ~ normal(0, 1.5); x ~ normal(0, exp(v)); }"
DRAWS = 250


def main() -> None:
    warnings.simplefilter("ignore", stanslr.StanslrWarning)  # the normal is rightly doubted
    rng, model = np.random.default_rng(1), stanslr.Model(FUNNEL, backend="embedded")
    v = rng.normal(0, 1.5, DRAWS)
    panels = {"the posterior": np.column_stack([v, rng.normal(0, np.exp(v))])}
    panels["a normal q"] = model.fit(seed=1, draws=DRAWS, structure="full-rank").draws()
    panels["the map"] = model.fit(seed=1, draws=DRAWS, refine=None).draws()
    plt.rcParams["svg.fonttype"] = "none"
    figure, axes = plt.subplots(1, 3, figsize=(8, 2.8), sharey=True, layout="constrained")
    for axis, (title, draws) in zip(axes, panels.items(), strict=True):
        axis.plot(draws[:, 1], draws[:, 0], ".", markersize=3)
        axis.set(title=title, xlabel="x", xlim=(-15, 15), ylim=(-5, 5))
    axes[0].set_ylabel("v")
    figure.savefig(Path(__file__).parents[1] / "docs" / "funnel.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
