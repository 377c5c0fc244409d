"""How each latent's regression on earlier ones changes from one value of the scales to another.

A slope is multiplied by a factor of its child's and one of its parent's. That is exact for the
lowest level of a hierarchy and for a first-order series, and close for the rest.
"""

from typing import Any

import numpy as np

from stanslr._arrays import Floats
from stanslr.conditional.normal import Normal

_ITERATIONS = 40
_RIDGE = 1e-4
_OWN_RIDGE = 1.0  # along a series, a parent's own factor could trade against its child's for ever


def log_factors(old: Any, new: Any, at: Normal, variances: Floats) -> tuple[Floats, Floats]:
    """By latent, as a child and as a parent. `new` are the slopes of `at`.

    They are least squares on the slopes' logs, each weighted by the variance that it explains.
    """
    from scipy.sparse import csr_array, diags_array, vstack
    from scipy.sparse.linalg import lsmr

    latents, size = at.given.latents, len(variances)
    both = old.multiply(new).maximum(0).tocoo()  # a slope that changes sign has no such factor
    if not both.nnz:
        return np.zeros(size), np.zeros(size)
    child, parent = both.row, both.col
    weights = np.sqrt(both.data * variances[parent]) * np.exp(at.root.log_pivots)[child]
    # Only an effect that a scale multiplies changes as a parent, and mostly as its variable does.
    as_parent = weights * latents.is_multiplied[latents.order][parent]
    entries = np.concatenate([weights, as_parent, as_parent])
    columns = np.concatenate([child, size + parent, 2 * size + latents.owners[parent]])
    ridges = np.repeat([_RIDGE, _OWN_RIDGE, _RIDGE], [size, size, latents.owners.max() + 1])
    design = csr_array(
        (entries, (np.tile(np.arange(both.nnz), 3), columns)), (both.nnz, len(ridges))
    )
    penalized: Any = vstack([design, diags_array(np.sqrt(ridges))], format="csr")
    units = penalized.power(2).sum(axis=0) ** -0.5
    logs = np.pad(weights * np.log(both.data / np.square(old[child, parent])), (0, len(ridges)))
    solved = units * lsmr(penalized @ diags_array(units), logs, maxiter=_ITERATIONS)[0]
    return solved[:size], solved[size : 2 * size] + solved[2 * size + latents.owners]
