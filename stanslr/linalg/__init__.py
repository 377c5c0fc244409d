"""Patterns, factors and spectra of a precision. Nothing here knows any statistics."""
