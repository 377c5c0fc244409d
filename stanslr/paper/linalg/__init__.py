"""Banded precisions with a dense border, as the paper's Gaussian blocks have them."""
