"""Accuracy and speed benchmarks. Run them from the root of the repository with `python -m`."""
