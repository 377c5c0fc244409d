"""P(θ) = -∇²ₓ log p, from differences of gradients."""

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.linalg import arrowhead
from stanslr.linalg.arrowhead import Factor
from stanslr.linalg.layout import Layout
from stanslr.structure.split import Section

_BATCH_NUMBERS = 2_000_000
_BASIS_NUMBERS = 30_000_000
_LARGEST_RANK = 80


def precision(
    section: Section, layout: Layout, x: Floats, gradient: Floats, steps: Floats
) -> Floats:
    """Each row's entries, at the cost of one gradient a colour."""
    steps = (x + np.copysign(np.maximum(np.abs(steps), 1e-11 * np.abs(x)), steps)) - x
    changes = np.empty((len(x), layout.n_colours, layout.size))
    batch = max(_BATCH_NUMBERS // x.size, 1)
    for first in range(0, layout.n_colours, batch):
        colours = np.arange(first, min(first + batch, layout.n_colours))
        moves = (layout.colours == colours[:, None]) * steps[:, None]
        changes[:, colours] = _gradient_drop(section, x, gradient, moves)

    entries = np.empty((len(x), layout.n_entries))
    band, cross, corner = arrowhead.unpack(layout, entries)
    n_band = layout.n_band
    band[:] = changes.reshape(len(x), -1).take(layout.places_in_changes, axis=1)
    band /= steps[:, :n_band].repeat(layout.bandwidth + 1, axis=1).reshape(band.shape)
    band *= layout.present
    border = changes[:, layout.n_colours - layout.n_border :] / steps[:, n_band:, None]
    cross[:] = border[..., :n_band]
    corner[:] = (border[..., n_band:] + border[..., n_band:].mT) / 2
    return entries if np.isfinite(entries.sum()) else np.nan_to_num(entries).clip(-1e150, 1e150)


def _gradient_drop(section: Section, x: Floats, gradient: Floats, moves: Floats) -> Floats:
    """P·move for each move, stepping the other way where the program refuses the first."""
    values, moved = section.evaluate(x[:, None] + moves)
    drop = gradient[:, None] - moved
    rows, columns = np.nonzero(~np.isfinite(values))
    if len(rows):
        back = x[rows] - np.broadcast_to(moves, drop.shape)[rows, columns]
        values, moved = section.take(rows).evaluate(back[:, None])
        drop[rows, columns] = np.where(np.isfinite(values), moved[:, 0] - gradient[rows], 0)
    return drop


class PrecisionBasis:
    """Earlier precisions, among whose combinations a new one is identified by a few gradients.

    P(θ) mostly lies in a space of few dimensions. Its product with a random vector has far more
    entries than that, so it gives both the combination and a check on it.
    """

    def __init__(self, layout: Layout, reference: Factor, probes: Floats, members: Floats) -> None:
        self._layout, self.reference, self.probes = layout, reference, probes
        self._room = min(probes.size // 3, _LARGEST_RANK, _BASIS_NUMBERS // layout.n_entries)
        self._set(members)

    def _set(self, members: Floats) -> None:
        self.members = members
        self._products = self._probed(members)
        white = self._whitened(self._products)
        lengths = np.maximum(np.linalg.norm(white, axis=1), 1e-300)
        self._inverse = np.linalg.pinv(white / lengths[:, None], rcond=1e-10) / lengths

    def _probed(self, entries: Floats) -> Floats:
        probes = np.broadcast_to(self.probes, (len(entries), *self.probes.shape))
        return arrowhead.multiply(self._layout, entries, probes)

    def recover(self, entries: Floats) -> Floats:
        """What the probes would make of these precisions."""
        return np.asarray(self._whitened(self._probed(entries)) @ self._inverse @ self.members)

    def _whitened(self, products: Floats) -> Floats:
        flat = products.reshape(1, -1, self._layout.size)
        return self.reference.whiten(flat).reshape(len(products), -1)

    def identify(
        self, section: Section, x: Floats, gradient: Floats, floor: Floats, tolerance: float
    ) -> tuple[Factor, Bools]:
        """Factors, and which are within `tolerance` in squared whitened Frobenius norm."""
        seen = _gradient_drop(section, x, gradient, self.probes[None])
        weights = self._whitened(seen) @ self._inverse
        entries = weights @ self.members
        entries[~np.isfinite(entries.sum(axis=1))] = 0
        factor = arrowhead.factorize(self._layout, entries, floor)
        expected = np.tensordot(weights, self._products, 1)
        error = np.square(factor.whiten(seen - expected)).sum(axis=(1, 2))
        length = (expected * self.probes).sum(axis=(1, 2))
        return factor, (error * self._layout.size <= tolerance * length) & ~factor.repaired

    def extend(self, candidates: Floats, tolerance: float) -> None:
        """Add, worst first, those candidates that the members do not yet span."""
        left = self._whitened(self._probed(candidates))
        left /= np.maximum(np.linalg.norm(left, axis=1, keepdims=True), 1e-300)
        left -= left @ self._inverse @ self._whitened(self._products)
        chosen: list[int] = []
        while len(self.members) + len(chosen) < self._room:
            errors = np.square(left).sum(axis=1)
            worst = int(errors.argmax())
            if not errors[worst] * self._layout.size > 0.1 * tolerance:
                break
            chosen.append(worst)
            left = left - np.outer(left @ left[worst], left[worst]) / errors[worst]
        if chosen:
            self._set(np.concatenate([self.members, candidates[chosen]]))


def choose_basis(
    layout: Layout,
    reference: Factor,
    first: Floats,
    seen: Floats,
    step: float,
    tolerance: float,
    rng: np.random.Generator,
) -> PrecisionBasis | None:
    """The basis with the fewest probes that recovers every precision in `seen`, if one pays.

    Exchangeable latents answer a probe alike, so too few probes can be blind to a direction.
    """

    def directions(count: int) -> Floats:
        return np.asarray(reference.correlate(rng.choice([-1.0, 1.0], (1, count, layout.size)))[0])

    checks = np.broadcast_to(directions(2), (len(seen), 2, layout.size))
    truth = reference.whiten(arrowhead.multiply(layout, seen, checks).reshape(1, -1, layout.size))
    n_probes = -(-3 * min(len(seen), 12) // layout.size)
    while n_probes <= layout.n_colours // 2:
        basis = PrecisionBasis(layout, reference, step * directions(n_probes), first)
        basis.extend(seen, tolerance)
        missed = arrowhead.multiply(layout, seen - basis.recover(seen), checks)
        error = np.square(reference.whiten(missed.reshape(1, -1, layout.size))).sum()
        if error * layout.size <= tolerance * np.square(truth).sum():
            return basis
        n_probes += 1 + n_probes // 2
    return None
