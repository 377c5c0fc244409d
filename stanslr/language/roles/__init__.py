"""Trace how each parameter reaches the log density."""
