"""The eigenvectors of a symmetric matrix that is a multiple of the identity plus low rank."""

from collections.abc import Callable

import numpy as np

from stanslr._arrays import Floats

_BLOCK = 4  # directions at once, so that equal eigenvalues are all found
_FLAT = 0.03  # what is left of a new block's products, relative to their own size


def leading_spectrum(
    times: Callable[[Floats], Floats], size: int, most: int, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    """Values, largest first, and vectors, by block Lanczos. None if `most` do not exhaust it.

    `times` multiplies each row by the matrix.
    """
    basis = products = np.empty((0, size))
    block: Floats = rng.standard_normal((size if size <= 4 * _BLOCK else _BLOCK, size))
    while len(basis) < size:
        if len(basis) >= most:
            return None
        new = np.linalg.qr(np.vstack([basis, block]).T)[0].T[len(basis) :]
        block = times(new)
        basis, products = np.vstack([basis, new]), np.vstack([products, block])
        own = np.abs(np.einsum("ij,ij->i", new, block))
        block = block - block @ basis.T @ basis
        if (np.linalg.norm(block, axis=1) <= _FLAT * own).all():
            break
    projected = basis @ products.T
    values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    return values[::-1], basis.T @ vectors[:, ::-1]
