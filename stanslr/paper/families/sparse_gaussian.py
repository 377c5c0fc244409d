"""One Gaussian over a whole block, whose precision has the Hessian's pattern.

η is P·mean followed by P's entries. Arrays have shape (draws, 1, coordinates or statistics).
"""

from functools import cached_property

import numpy as np

from stanslr._arrays import Bools, Floats
from stanslr.paper.families.gaussian import Gaussian
from stanslr.paper.families.noise import Noise
from stanslr.paper.linalg import arrowhead

_TRACE_PROBES = 4
_BATCH_NUMBERS = 2_000_000


class SparseGaussian(Gaussian):
    name = "sparse_gaussian"
    is_joint = True
    _latest: tuple[Floats, arrowhead.Factor] | None = None

    @property
    def n_statistics(self) -> int:
        return self.layout.size + self.layout.n_entries

    def statistics(self, u: Floats) -> Floats:
        return np.concatenate([u, self._weights * self.outer(u, u)[:, None]], -1)

    def log_normalizer(self, natural: Floats) -> Floats:
        factor = self._factor(natural)
        square = np.square(factor.whiten(natural[..., : self.layout.size])).sum(-1)
        return np.asarray(square / 2 + self._log_constant(factor))

    def log_density(self, natural: Floats, u: Floats) -> Floats:
        factor = self._factor(natural)
        square = np.square(factor.standardise(u - self.centre(natural))).sum(-1)
        return np.asarray(-square / 2 - self._log_constant(factor))

    def gradient(self, natural: Floats, u: Floats) -> Floats:
        product = arrowhead.multiply(self.layout, self.precision_entries(natural), u)
        return natural[..., : self.layout.size] - product

    def is_proper(self, natural: Floats) -> Bools:
        return ~self._factor(natural).repaired[:, None]

    def draw(self, natural: Floats, noise: Noise) -> Floats:
        white = noise.normal((len(natural), 1, self.layout.size))
        return self.centre(natural) + self._factor(natural).correlate(white)

    def centre(self, natural: Floats) -> Floats:
        factor = self._factor(natural)
        return factor.correlate(factor.whiten(natural[..., : self.layout.size]))

    def weakly_informative(self) -> Floats:
        ones = np.ones((1, self.layout.size))
        return np.concatenate([0 * ones[0], self.diagonal_entries(ones)[0]])

    def mean_product(self, natural: Floats, a: Floats, b: Floats) -> float:
        """Exact in the mean's part; the precision's part is a trace, found by fixed probes."""
        factor = self._factor(natural[None])
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (1, _TRACE_PROBES, self.layout.size))
        mean, spread = (
            self.centre(natural[None]),
            factor.correlate(signs) / np.sqrt(2 * _TRACE_PROBES),
        )

        def whitened(step: Floats) -> Floats:
            each = np.ones((len(step), 1, 1))
            slope = self.gradient(step, mean * each)
            bend = arrowhead.multiply(self.layout, self.precision_entries(step), spread * each)
            return factor.whiten(np.concatenate([slope, bend], 1).reshape(1, -1, self.layout.size))

        return float((whitened(a) * whitened(b)).sum()) / (2 * self.layout.size)

    def from_curvature(self, u: Floats, gradient: Floats, entries: Floats) -> Floats:
        linear = gradient + arrowhead.multiply(self.layout, entries, u)
        return np.concatenate([linear, entries[:, None]], -1)

    def precision_entries(self, natural: Floats) -> Floats:
        return natural[:, 0, self.layout.size :]

    def variance(self, natural: Floats) -> Floats:
        factor, size = self._factor(natural), self.layout.size
        variance = np.empty((len(natural), 1, size))
        batch = max(_BATCH_NUMBERS // variance.size, 1)
        for first in range(0, size, batch):
            units = np.eye(min(batch, size - first), size, first)
            white = factor.whiten(np.broadcast_to(units, (len(natural), *units.shape)))
            variance[:, 0, first : first + batch] = np.square(white).sum(-1)
        return variance

    def outer(self, a: Floats, b: Floats) -> Floats:
        """The entries of (ab' + ba') / 2 that the pattern holds."""
        layout, n_band = self.layout, self.layout.n_band
        entries = np.zeros((len(a), layout.n_entries))
        band, cross, corner = arrowhead.unpack(layout, entries)
        for left, right in ((a[:, 0], b[:, 0] / 2), (b[:, 0], a[:, 0] / 2)):
            for k in range(layout.bandwidth + 1):
                band[:, : n_band - k, k] += left[:, : n_band - k] * right[:, k:n_band]
            cross += left[:, n_band:, None] * right[:, None, :n_band]
            corner += left[:, n_band:, None] * right[:, None, n_band:]
        band *= layout.present
        return entries

    @cached_property
    def _weights(self) -> Floats:
        """-1 for an entry that is stored once and stands for two, else -1/2."""
        weights = np.full((1, self.layout.n_entries), -1.0)
        band, _, corner = arrowhead.unpack(self.layout, weights)
        band[..., 0] = corner[:] = -0.5
        return np.asarray(weights[0])

    def _log_constant(self, factor: arrowhead.Factor) -> Floats:
        return np.asarray(self.layout.size / 2 * np.log(2 * np.pi) - factor.log_det[:, None])

    def _factor(self, natural: Floats) -> arrowhead.Factor:
        """Callers check, draw and evaluate at one η in turn, so the last factor is kept."""
        entries, latest = self.precision_entries(natural), self._latest
        if latest is None or not np.array_equal(latest[0], entries):
            floor = np.full(self.layout.size, 1e-300)
            latest = entries.copy(), arrowhead.factorize(self.layout, entries.copy(), floor)
            self._latest = latest
        return latest[1]
