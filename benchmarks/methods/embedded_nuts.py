"""NUTS on the embedded backend, called directly so that it pays none of our overhead."""

import stanli

from benchmarks.measure import Job, Outcome, thinned, timed

# Chains, warm-up and draws a chain. The last is Stan's default.
_LADDER = (
    (1, 75, 100),
    (1, 150, 200),
    (1, 200, 400),
    (1, 300, 800),
    (1, 500, 2000),
    (4, 1000, 1000),
)


def run(job: Job, shortest: bool) -> Outcome:
    """Default NUTS, or the first rung that is NUTS-grade, with the failed rungs left unpaid."""
    model = stanli.Model(job.posterior.program, job.posterior.read_data(), seed=job.seed)
    for rung in _LADDER if shortest else _LADDER[-1:]:
        outcome = _sample(model, job.seed, *rung)
        if shortest and job.is_nuts_grade(outcome.draws, outcome.columns):
            break
    return outcome


def _sample(model: stanli.Model, seed: int, chains: int, warmup: int, samples: int) -> Outcome:
    # Gradients are counted on saved iterations only, and each saved iteration pays for its
    # generated quantities. Thinning keeps that cost below a plain run's.
    thin = max(chains * samples // 1000, 1)
    with timed() as figures:
        fit = model.sample(
            chains=chains,
            warmup=warmup,
            samples=samples,
            thin=thin,
            save_warmup=True,
            seed=seed,
            parallel_chains=1,
            refresh=0,
        )
    kept = fit.draws()[:, warmup // thin :]
    figures.update(
        evaluations=int(fit["n_leapfrog__"].sum()) * thin,
        length=f"{chains} x ({warmup} + {samples})",
    )
    return Outcome(thinned(kept.reshape(-1, kept.shape[-1])), fit.names, figures)
