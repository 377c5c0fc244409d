"""Variational inference for unmodified Stan programs."""
