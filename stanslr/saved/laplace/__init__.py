"""The Laplace form, q(θ) q(x | θ), which fits of format version 1 can hold."""
