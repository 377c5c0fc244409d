"""The draws that are returned from chains, with each mode in its share."""

from collections.abc import Sequence

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import ChainDraws
from stanslr.approximation.base import Approximation
from stanslr.diagnostics.checks.mixing import describe_mixing
from stanslr.sampling.sampler import Sampler
from stanslr.sampling.weighted import systematic_choice


def chain_draws(
    parts: Sequence[Approximation],
    samplers: Sequence[Sampler | None],
    weights: Floats,
    n: int,
    rng: np.random.Generator,
) -> ChainDraws:
    """A mode with no sampler draws from its q.

    With several modes, each chain that is returned passes among theirs at random, by their weights.
    """
    n_chains = min(len(sampler.chains) for sampler in samplers if sampler)
    chain = np.arange(n) * n_chains // n if n >= n_chains else np.arange(n)
    modes = rng.permutation(systematic_choice(weights, n, rng))
    points = np.empty((n, next(s for s in samplers if s).draws.points.shape[2]))
    log_p, divergent, details = np.full(n, np.nan), np.zeros(n, bool), []
    for index, (part, sampler) in enumerate(zip(parts, samplers, strict=True)):
        if sampler is None:
            if count := int((modes == index).sum()):
                points[modes == index] = part.draw(count, rng)[0]
            continue
        draws = sampler.draws
        for column in range(n_chains):
            places = np.flatnonzero((modes == index) & (chain == column))
            rows = np.arange(len(places)) * len(draws) // max(len(places), 1)
            points[places], log_p[places] = draws.points[rows, column], draws.log_p[rows, column]
            if len(rows):  # thinning must hide no failure
                divergent[places] = np.add.reduceat(draws.failures[:, column], rows) > 0
        details.append(
            f"{len(sampler.chains)} chains of {sampler.iterations:,} iterations, with "
            f"{describe_mixing(sampler.health)}"
        )
    detail = f"The draws are from Hamiltonian Monte Carlo: {'; '.join(details)}."
    return ChainDraws(points, log_p, detail, chain, divergent)
