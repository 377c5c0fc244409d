"""Batches of symmetric band-plus-border matrices, and their Cholesky factors.

A batch of bands is one long band, so LAPACK factors and solves it in a single call. Vectors have
shape (matrices, vectors for each, coordinates), in the layout's order.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import lapack

from stanslr._arrays import Bools, Floats, Rows
from stanslr.paper.linalg.layout import Layout

_LOOP_ABOVE = 12  # the border size from which a LAPACK call a matrix beats NumPy's batches


def unpack(layout: Layout, entries: Floats) -> tuple[Floats, Floats, Floats]:
    """Views of the band [i, k] = P[i + k, i], the border's rows over the band, and the corner."""
    count, split = len(entries), layout.present.size
    band = entries[:, :split].reshape(count, *layout.present.shape)
    border = entries[:, split:].reshape(count, layout.n_border, layout.size)
    return band, border[:, :, : layout.n_band], border[:, :, layout.n_band :]


def diagonal(layout: Layout, entries: Floats) -> Floats:
    band, _, corner = unpack(layout, entries)
    return np.concatenate([band[:, :, 0], np.einsum("bii->bi", corner)], axis=1)


def multiply(layout: Layout, entries: Floats, vectors: Floats) -> Floats:
    """P v."""
    band, cross, corner = unpack(layout, entries)
    head, tail = vectors[..., : layout.n_band], vectors[..., layout.n_band :]
    upper = band[:, None, :, 0] * head + tail @ cross
    for k in range(1, layout.bandwidth + 1):
        upper[..., k:] += band[:, None, :-k, k] * head[..., :-k]
        upper[..., :-k] += band[:, None, :-k, k] * head[..., k:]
    return np.concatenate([upper, head @ cross.mT + tail @ corner], axis=-1)


@dataclass
class Factor:
    """L with L L' = P, or with a nearby positive definite matrix where `repaired`."""

    band: Floats
    cross: Floats
    corner_inverse: Floats
    log_det: Floats  # of L
    repaired: Bools

    def take(self, rows: Rows) -> "Factor":
        return Factor(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Rows, other: "Factor") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    def whiten(self, gradients: Floats) -> Floats:
        """L⁻¹g: a gradient with respect to the whitened coordinates."""
        n_band = self.band.shape[1]
        head = _solve_band(self.band, gradients[..., :n_band], transposed=False)
        tail = (gradients[..., n_band:] - head @ self.cross.mT) @ self.corner_inverse.mT
        return np.concatenate([head, tail], axis=-1)

    def correlate(self, white: Floats) -> Floats:
        """L⁻ᵀw: white noise becomes noise of precision P."""
        n_band = self.band.shape[1]
        tail = white[..., n_band:] @ self.corner_inverse
        head = _solve_band(self.band, white[..., :n_band] - tail @ self.cross, transposed=True)
        return np.concatenate([head, tail], axis=-1)

    def standardise(self, offsets: Floats) -> Floats:
        """Lᵀx, the inverse of `correlate`."""
        n_band = self.band.shape[1]
        head, tail = offsets[..., :n_band], offsets[..., n_band:]
        upper = self.band[:, None, :, 0] * head + tail @ self.cross
        for k in range(1, self.band.shape[2]):
            upper[..., :-k] += self.band[:, None, :-k, k] * head[..., k:]
        return np.concatenate([upper, np.linalg.solve(self.corner_inverse.mT, tail.mT).mT], axis=-1)


def factorize(layout: Layout, entries: Floats, floor: Floats) -> Factor:
    """Factor each row of `entries`; `floor` is the least curvature a repair may leave."""
    band, cross, corner = unpack(layout, entries)
    floor = np.broadcast_to(floor, (len(entries), layout.size))
    lower, band_repaired = _factor_band(band, floor[:, : layout.n_band])
    cross = _solve_band(lower, cross, transposed=False)
    scale = np.sqrt(np.maximum(np.abs(np.einsum("bii->bi", corner)), floor[:, layout.n_band :]))
    schur = (corner - cross @ cross.mT) / (scale[:, :, None] * scale[:, None, :])
    inverse, corner_repaired = _invert_cholesky(schur)
    inverse /= scale[:, None, :]
    log_det = np.log(lower[:, :, 0]).sum(axis=1) - np.log(np.einsum("bii->bi", inverse)).sum(axis=1)
    return Factor(lower, cross, inverse, log_det, band_repaired | corner_repaired)


def _factor_band(band: Floats, floor: Floats) -> tuple[Floats, Bools]:
    count, length, width = band.shape
    repaired = np.asarray((band[:, :, 0] <= 0).any(axis=1))
    band = band.copy()
    if repaired.any():
        band[repaired, :, 0] = np.maximum(np.abs(band[repaired, :, 0]), floor[repaired])
    if width == 1:
        return np.sqrt(band), repaired
    lower = np.empty_like(band)
    start, stop, boost = 0, count, 1e-3
    while start < count:
        lower[start:stop], failed_at = _cholesky_band(band[start:stop])
        if not failed_at:
            start, stop, boost = stop, count, 1e-3
            continue
        start += (failed_at - 1) // length
        stop = start + 1
        repaired[start] = True
        band[start, :, 0] *= 1 + boost
        boost *= 4
    return lower, repaired


def _cholesky_band(band: Floats) -> tuple[Floats, int]:
    """The factor, valid before the position (from 1) of the first bad pivot, or 0."""
    if band.shape[2] > 2:
        lower, failed_at = lapack.dpbtrf(band.reshape(-1, band.shape[2]).T, lower=1)
        return lower.T.reshape(band.shape), int(failed_at)
    flat = band.reshape(-1, 2)
    pivots, ratios, failed_at = lapack.dpttrf(flat[:, 0], flat[:-1, 1])
    lower = np.zeros_like(flat)
    lower[:, 0] = np.sqrt(np.abs(pivots))
    lower[:-1, 1] = ratios * lower[:-1, 0]
    return lower.reshape(band.shape), int(failed_at)


def _solve_band(lower: Floats, vectors: Floats, *, transposed: bool) -> Floats:
    count, length, width = lower.shape
    if width == 1 or not vectors.size:
        return vectors / lower[:, None, :, 0]
    stacked = np.array(vectors.transpose(1, 0, 2), dtype=float, order="C")
    if not np.isfinite(stacked.sum()):
        # In one long band, 0 · inf would leak into the neighbouring matrices.
        stacked = np.nan_to_num(stacked, nan=1e100, posinf=1e100, neginf=-1e100)
    solved: Floats = lapack.dtbtrs(
        lower.reshape(-1, width).T,
        stacked.reshape(-1, count * length).T,
        uplo="L",
        trans="T" if transposed else "N",
        overwrite_b=1,
    )[0]
    return solved.T.reshape(-1, count, length).transpose(1, 0, 2)


def _invert_cholesky(matrices: Floats) -> tuple[Floats, Bools]:
    repaired = np.zeros(len(matrices), bool)
    if matrices.shape[1] <= _LOOP_ABOVE:
        try:
            return _invert_lower(np.linalg.cholesky(matrices)), repaired
        except np.linalg.LinAlgError:
            pass
    inverse = np.empty_like(matrices)
    for index, matrix in enumerate(matrices):
        lower, failed_at = lapack.dpotrf(matrix, lower=1)
        if failed_at or not np.isfinite(lower[-1, -1]):
            repaired[index] = True
            lower = np.linalg.cholesky(positive_definite(matrix))
        inverse[index] = lapack.dtrtri(lower, lower=1)[0]
    return inverse, repaired


def _invert_lower(lower: Floats) -> Floats:
    """NumPy has no batched triangular solver, and its general one is slow on a long batch."""
    count, size, _ = lower.shape
    if count < 8 * size:
        return np.tril(np.linalg.inv(lower))
    lower = np.ascontiguousarray(lower.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for i in range(size):
        inverse[i, i] = 1 / lower[i, i]
        inverse[i, :i] = np.einsum("kb,kjb->jb", lower[i, :i], inverse[:i, :i]) * -inverse[i, i]
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))


def positive_definite(matrix: Floats, least: float = 1e-10) -> Floats:
    """Eigenvalues by absolute value, so that a Newton step leaves a saddle. Scale it first."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix).clip(-1e100, 1e100))
    values = np.abs(values)
    mended: Floats = (vectors * np.maximum(values, max(least, 1e-13 * values.max()))) @ vectors.T
    return mended
