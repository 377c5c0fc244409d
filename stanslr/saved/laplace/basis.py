"""A precision as a combination of those that the fit had measured."""

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.paper.linalg import arrowhead
from stanslr.paper.linalg.arrowhead import Factor
from stanslr.paper.linalg.curvature import gradient_drop
from stanslr.paper.linalg.layout import Layout
from stanslr.paper.linalg.split import Section


class PrecisionBasis:
    """Earlier precisions, among whose combinations a new one is identified by a few gradients.

    P(θ) mostly lies in a space of few dimensions. Its product with a random vector has far more
    entries than that, so it gives both the combination and a check on it.
    """

    def __init__(self, layout: Layout, reference: Factor, probes: Floats, members: Floats) -> None:
        self._layout, self.reference, self.probes = layout, reference, probes
        self.members = members
        self._products = self._probed(members)
        white = self._whitened(self._products)
        lengths = np.maximum(np.linalg.norm(white, axis=1), 1e-300)
        self._inverse = np.linalg.pinv(white / lengths[:, None], rcond=1e-10) / lengths

    def _probed(self, entries: Floats) -> Floats:
        probes = np.broadcast_to(self.probes, (len(entries), *self.probes.shape))
        return arrowhead.multiply(self._layout, entries, probes)

    def _whitened(self, products: Floats) -> Floats:
        flat = products.reshape(1, -1, self._layout.size)
        return self.reference.whiten(flat).reshape(len(products), -1)

    def identify(
        self, section: Section, x: Floats, gradient: Floats, floor: Floats, tolerance: float
    ) -> tuple[Factor, Bools]:
        """Factors, and which are within `tolerance` in squared whitened Frobenius norm."""
        seen = gradient_drop(section, x, gradient, self.probes[None])
        weights = self._whitened(seen) @ self._inverse
        entries = weights @ self.members
        entries[~np.isfinite(entries.sum(axis=1))] = 0
        factor = arrowhead.factorize(self._layout, entries, floor)
        expected = np.tensordot(weights, self._products, 1)
        error = np.square(factor.whiten(seen - expected)).sum(axis=(1, 2))
        length = (expected * self.probes).sum(axis=(1, 2))
        return factor, (error * self._layout.size <= tolerance * length) & ~factor.repaired
