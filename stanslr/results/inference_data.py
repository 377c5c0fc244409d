"""A fit as ArviZ reads it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stanslr.errors import InputError
from stanslr.results.extras import require
from stanslr.results.record import Record
from stanslr.results.variables import Layout, unknown_name


def to_arviz(
    record: Record,
    layout: Layout,
    moved: Mapping[str, str | Sequence[str]],
    coords: Mapping[str, Any] | None,
    dims: Mapping[str, Sequence[str]] | None,
) -> Any:
    """One chain. `moved` names the variables that belong in groups other than `posterior`."""
    arviz = require("arviz")
    posterior = _numeric_variables(record, layout)
    groups = {"posterior": posterior, "sample_stats": {"lp": record.sample.log_p[np.newaxis]}}
    for group, chosen in moved.items():
        for name in [chosen] if isinstance(chosen, str) else chosen:
            if name not in layout.names:
                raise unknown_name(name, layout.names)
            if name not in posterior:
                raise InputError(f"{name} is a tuple, is empty or is named twice; give it once.")
            groups.setdefault(group, {})[name] = posterior.pop(name)
    labels = {"coords": coords and dict(coords), "dims": dims and {k: list(dims[k]) for k in dims}}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, **labels)
    else:
        data = arviz.from_dict(groups, **labels)
    data["posterior"].attrs.update(
        inference_library="stanslr", method=record.method, verdict=record.assessment.verdict
    )
    return data


def _numeric_variables(record: Record, layout: Layout) -> dict[str, NDArray[Any]]:
    """ArviZ has no tuples, so each of a tuple's columns becomes a variable."""
    values = record.sample.values
    variables: dict[str, NDArray[Any]] = {}
    for name in layout.names:
        draws, columns = layout.extract(name, values), layout.columns(name)
        if draws.dtype == object:
            parts = values[:, columns].T[:, np.newaxis]
            variables.update(zip(record.column_names[columns], parts, strict=True))
        elif draws.size:
            variables[name] = draws[np.newaxis]
    return variables
