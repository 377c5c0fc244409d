"""The paper's own approximation: a block of an exponential family for each factor of the prior."""

from stanslr.inference.blockwise.conjugate import fit_if_conjugate
from stanslr.inference.blockwise.fit import describe_blocks, fit_blocks, needs_blocks

__all__ = ["describe_blocks", "fit_blocks", "fit_if_conjugate", "needs_blocks"]
