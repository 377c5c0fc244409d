"""Sizes past which an input is refused before it is read or allocated."""

PROGRAM_BYTES = 10_000_000  # with its includes expanded
DATA_BYTES = 2_000_000_000
INCLUDE_DEPTH = 32
INCLUDES = 2000
PROGRAM_NESTING = 200  # brackets of any kind
OPERATORS = 5000  # in one expression
DATA_NESTING = 30
NUMBERS = 100_000_000  # in one variable
THREADS = 1024
