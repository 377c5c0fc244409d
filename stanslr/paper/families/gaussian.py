"""What the Gaussian families share: η = (P·mean, P), readable from a gradient and a Hessian."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from stanslr._arrays import Floats
from stanslr.paper.families.base import Family
from stanslr.paper.forms_support import CONTINUOUS, Support
from stanslr.paper.linalg.layout import Layout


class Gaussian(Family):
    supports: ClassVar[tuple[Support, ...]] = CONTINUOUS
    is_gaussian = True

    @property
    def layout(self) -> Layout:
        """How the block's Hessian is stored."""
        assert self.space.layout is not None
        return self.space.layout

    @abstractmethod
    def gradient(self, natural: Floats, u: Floats) -> Floats:
        """∇ᵤ log q."""

    @abstractmethod
    def from_curvature(self, u: Floats, gradient: Floats, entries: Floats) -> Floats:
        """The η with this gradient at u, and minus this Hessian (a row of entries a draw)."""

    @abstractmethod
    def precision_entries(self, natural: Floats) -> Floats:
        """P in the Hessian's layout."""

    @abstractmethod
    def variance(self, natural: Floats) -> Floats:
        """The marginal variance of each coordinate."""

    def diagonal_entries(self, diagonal: Floats) -> Floats:
        """Diagonal matrices in the Hessian's layout."""
        layout = self.layout
        entries = np.zeros((len(diagonal), layout.n_entries))
        in_band = np.arange(layout.n_band) * (layout.bandwidth + 1)
        in_corner = layout.present.size + layout.n_band
        places = [in_band, in_corner + np.arange(layout.n_border) * (layout.size + 1)]
        entries[:, np.concatenate(places)] = diagonal.reshape(len(diagonal), -1)
        return entries
