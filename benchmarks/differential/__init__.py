"""The embedded backend against compiled Stan: `python -m benchmarks.differential --help`."""
