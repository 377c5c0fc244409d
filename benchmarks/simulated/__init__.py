"""Seeded simulators for the programs in stan_models/.

study = STUDIES["poisson_glmm"]
data, truth = study.simulate(size=100_000, seed=1)
stanslr.fit(study.paths[0], data=data)
"""

from benchmarks.simulated import applied, awkward, costly, hierarchies, products, series, slow

STUDIES = {
    study.name: study
    for module in (hierarchies, series, products, awkward, applied, slow, costly)
    for study in module.STUDIES
}
