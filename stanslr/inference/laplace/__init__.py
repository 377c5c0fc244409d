"""Fitting q(θ) q(x | θ) with a Laplace conditional: modes, starts and regressions on its draws."""
