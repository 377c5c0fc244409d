"""A fit's draws on the unconstrained scale."""

from stanslr._arrays import Floats
from stanslr.errors import InputError
from stanslr.results.record import Record
from stanslr.results.variables import Layout
from stanslr.targets.stan import StanTarget


def free_points(record: Record, rows: slice = slice(None)) -> Floats:
    """A large fit holds only some coordinates, so they are recovered from the parameters."""
    target, sample = record.target, record.sample
    if len(sample.watched) == target.dim:
        return sample.watched_points[rows]
    kept = set(Layout(record.column_names).names)
    if not isinstance(target, StanTarget) or not set(target.parameter_names) <= kept:
        raise InputError(
            "In a model this large, that needs the draws of every parameter of a Stan program. "
            "Fit again, and keep them all."
        )
    return target.free_points(sample.values[rows])
