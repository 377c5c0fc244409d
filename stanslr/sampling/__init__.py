"""Markov chains in q's own coordinates, and their diagnostics."""
