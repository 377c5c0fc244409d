"""Seeded simulators for the programs in stan_models/.

    study = STUDIES["poisson_glmm"]
    data, truth = study.simulate(size=100_000, seed=1)
    stanslr.fit(study.paths[0], data=data)

The group "held-out" is for measuring the verdict, and must not be used to set its thresholds.
"""

from benchmarks.simulated import awkward, held_out, hierarchies, products, series

STUDIES = {
    study.name: study
    for module in (hierarchies, series, products, awkward, held_out)
    for study in module.STUDIES
}
