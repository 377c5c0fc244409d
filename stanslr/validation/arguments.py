"""Checks on the numbers that users pass, and the columns that hold parameters."""

import numbers

from stanslr.errors import InputError
from stanslr.results.record import Record
from stanslr.results.variables import Layout


def at_least(least: int, name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def parameter_columns(record: Record) -> list[int]:
    """The fit's columns that belong to the parameters block."""
    layout = Layout(record.column_names)
    kept = [v.name for v in record.target.variables if v.name in layout.names]
    return [column for run in layout.select(kept) for column in range(run.start, run.stop)]
