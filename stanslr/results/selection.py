"""Which of a fit's columns to show, or to draw again."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace

from stanslr.errors import InputError, StanslrWarning
from stanslr.results.record import Record
from stanslr.results.variables import Layout

MOST_MARGINALS = 24
_MOST_ELEMENTS = 10


def chosen_columns(record: Record, layout: Layout, names: str | Sequence[str]) -> list[int]:
    """The columns of these variables (`theta`) or elements (`theta[2]`)."""
    columns: list[int] = []
    for name in [names] if isinstance(names, str) else names:
        if name not in layout.names and name in record.column_names:
            columns.append(record.column_names.index(name))
        else:
            run = layout.columns(name)
            columns += range(run.start, run.stop)
    return columns


def parameter_runs(record: Record, layout: Layout) -> list[slice]:
    """The columns of each parameter that was kept or, if none was, of each variable."""
    parameters = [block.name for block in record.structure.blocks if block.name in layout.names]
    return layout.select(parameters or None)


def telling_columns(record: Record, layout: Layout) -> list[int]:
    """A page of columns: those that the verdict names, then each parameter's first in turn."""
    named = {name for reason in record.assessment.reasons for name in reason.parameters}
    doubted = [index for index, name in enumerate(record.column_names) if name in named]
    runs = [range(s.start, s.stop)[:_MOST_ELEMENTS] for s in parameter_runs(record, layout)]
    in_turn = (i for turn in itertools.zip_longest(*runs) for i in turn if i is not None)
    ranked = dict.fromkeys([*doubted[: MOST_MARGINALS // 2], *in_turn])
    return sorted(itertools.islice(ranked, MOST_MARGINALS))


def drawable(record: Record) -> Record:
    """The record with only those variables that its model gives here.

    Another backend or release may run more of the generated quantities, or fewer.
    """
    offered = record.target.column_names()
    if offered == record.column_names:
        return record
    layout, known = Layout(record.column_names), set(Layout(offered).names)
    keep = [name for name in layout.names if name in known]
    runs = layout.select(keep)
    names = tuple(name for run in runs for name in record.column_names[run])
    if record.target.column_names(keep) != names:
        raise InputError(
            "This fit cannot draw again, because its variables no longer have the sizes that they "
            "had. The stored draws are still usable; fit again for new ones."
        )
    if lost := [name for name in layout.names if name not in known]:
        message = f"This backend cannot compute {', '.join(lost)}, so the new draws lack them."
        warnings.warn(message, StanslrWarning, stacklevel=3)
        values = record.sample.values[:, chosen_columns(record, layout, keep)]
        record = replace(record, sample=replace(record.sample, values=values))
    return replace(record, keep=(*keep, *record.empty_variables), column_names=names)
