"""Blocks, parents, transforms and sparsity."""
