"""One Gaussian over a whole block, with every entry of its precision free."""

from stanslr.paper.families.sparse_gaussian import SparseGaussian


class DenseGaussian(SparseGaussian):
    name = "dense_gaussian"
