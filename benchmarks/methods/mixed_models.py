"""glmmTMB and GPBoost on crossed random intercepts. They give point estimates, so only time counts.

A case is crossed if its name starts so, or ends in "insteval". Its design is read from the data:
`y` is the outcome, whole numbers of the same length are grouping factors, and other columns are
predictors.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.case import Case
from benchmarks.isolation import run_program
from benchmarks.measure import Job, Outcome, timed

_GLMMTMB = """
suppressPackageStartupMessages(library(glmmTMB))
d <- read.csv("data.csv")
groups <- grep("^g", names(d), value = TRUE)
d[groups] <- lapply(d[groups], factor)
terms <- c("1", grep("^x", names(d), value = TRUE), sprintf("(1 | %s)", groups))
family <- if (all(d$y %in% 0:1)) binomial() else gaussian()
cost <- system.time(fit <- glmmTMB(reformulate(terms, "y"), d, family))
cat(cost[["user.self"]] + cost[["sys.self"]], sqrt(unlist(VarCorr(fit)$cond)))
"""


def is_crossed(case: Case) -> bool:
    return case.name.startswith("crossed") or case.name.endswith("insteval")


def run_glmmtmb(job: Job) -> Outcome:
    y, predictors, groups = design(job.case)
    names = ["y", *(f"x{i}" for i in range(len(predictors)))]
    names += [f"g{i}" for i in range(len(groups))]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = np.column_stack([y, *predictors, *groups])
        np.savetxt(folder / "data.csv", table, "%.10g", ",", header=",".join(names), comments="")
        (folder / "fit.R").write_text(_GLMMTMB)
        cpu, *scales = map(float, run_program(["Rscript", "fit.R"], folder).split())
    return Outcome({"cpu": cpu, "remark": f"scales {np.round(scales, 3)}"})


def run_gpboost(job: Job) -> Outcome:
    import gpboost

    y, predictors, groups = design(job.case)
    binary = np.isin(y, (0, 1)).all()
    with timed() as figures:
        model = gpboost.GPModel(
            likelihood="bernoulli_logit" if binary else "gaussian",
            group_data=np.column_stack(groups),
            num_parallel_threads=1,
        )
        model.fit(y=y, X=np.column_stack([np.ones(len(y)), *predictors]))
    variances = np.asarray(model.get_cov_pars())[0, -len(groups) :]
    return Outcome(figures | {"remark": f"scales {np.sqrt(variances).round(3)}"})


def design(case: Case) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """The outcome, the predictors without a constant, and the grouping factors."""
    data = {name: np.asarray(value) for name, value in case.data().items()}
    y = data.pop("y" if "y" in data else "Y").astype(float)
    predictors: list[np.ndarray] = []
    groups: list[np.ndarray] = []
    for value in data.values():
        if value.shape[:1] == y.shape:
            is_factor = value.ndim == 1 and value.dtype.kind == "i" and value.min() >= 1
            columns = value.reshape(len(y), -1).T
            (groups if is_factor else predictors).extend(c for c in columns if np.ptp(c) > 0)
    if len(groups) < 2:
        raise ValueError(f"The data of {case.name} do not hold two grouping factors.")
    return y, predictors, groups
