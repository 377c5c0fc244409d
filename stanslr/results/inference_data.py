"""A fit as ArviZ reads it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stanslr._arrays import Ints
from stanslr.errors import InputError
from stanslr.language import upgrade
from stanslr.language.outline import read_outline
from stanslr.language.reserved import user_names
from stanslr.results.evidence.sources import reads
from stanslr.results.evidence.terms import densities
from stanslr.results.extras import require
from stanslr.results.precision import effective_draws
from stanslr.results.record import Record
from stanslr.results.variables import Layout, unknown_name

# Variables of the program, or a dict from the name that each takes in ArviZ to its own.
Chosen: TypeAlias = str | Sequence[str] | Mapping[str, str]
_Group: TypeAlias = dict[str, NDArray[Any]]

_SAMPLE_DIMENSIONS = ("chain", "draw")


def to_arviz(
    record: Record,
    layout: Layout,
    moved: Mapping[str, Chosen],
    observed: str | Sequence[str] | None,
    coords: Mapping[str, Any] | None,
    dims: Mapping[str, Sequence[str]] | None,
) -> Any:
    """`moved` names the variables that belong in groups other than `posterior`."""
    arviz = require("arviz")
    posterior, sample = _numeric_variables(record, layout), record.sample
    statistics: _Group = {"lp": record.log_p, "log_q": sample.log_q}
    if sample.divergent is not None:
        statistics["diverging"] = sample.divergent
    groups = {"posterior": posterior, "sample_stats": statistics}
    for group, chosen in moved.items():
        names = [chosen] if isinstance(chosen, str) else chosen
        pairs = names.items() if isinstance(names, Mapping) else zip(names, names, strict=True)
        for label, name in pairs:
            if name not in layout.names:
                raise unknown_name(name, layout.names)
            if name not in posterior:
                raise InputError(f"{name} is a tuple, is empty or is named twice; give it once.")
            groups.setdefault(group, {})[label] = posterior.pop(name)
    groups = {
        group: {name: _by_chain(draws, sample.by_chain) for name, draws in variables.items()}
        for group, variables in groups.items()
    }
    groups |= _data_groups(record, observed)
    # A variable that is named as a dimension would be lost.
    groups = {
        group: {name + "_" * (name in _SAMPLE_DIMENSIONS): x for name, x in variables.items()}
        for group, variables in groups.items()
    }
    labels = {"coords": coords and dict(coords), "dims": dims and {k: list(dims[k]) for k in dims}}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(**groups, **labels)
    else:
        data = arviz.from_dict(groups, **labels)
    data["posterior"].attrs.update(
        inference_library="stanslr", method=record.method, verdict=record.assessment.verdict
    )
    if size := effective_draws(record):
        data["posterior"].attrs["effective_draws"] = size
    return data


def _by_chain(draws: NDArray[Any], rows: Ints | None) -> NDArray[Any]:
    """Draws that are not chains' form a single one, for which ArviZ gives no R-hat."""
    if rows is None:
        return draws[np.newaxis]
    return draws.reshape(*rows.shape, *draws.shape[1:]) if rows.size == len(draws) else draws[rows]


def _data_groups(record: Record, observed: str | Sequence[str] | None) -> dict[str, _Group]:
    """From the stored program and data, so that a saved fit need not load its model."""
    recipe = record.origin.recipe
    outline = read_outline(upgrade(recipe.code).code if recipe else "")
    entries = json.loads(recipe.data_json) if recipe else {}
    entries = {user_names(name): value for name, value in entries.items()}
    constant = {
        declared.name: np.array(entries[declared.name], int if declared.base == "int" else float)
        for declared in outline.declared("data")
        if declared.base != "tuple" and np.size(entries[declared.name])
    }
    if observed is None:
        blocks = [b for name, b in outline.tree.blocks.items() if name != "functions"]
        stated = densities([node for block in blocks for node in block.walk()])
        read = {user_names(name.text) for density in stated for name in reads(density.variate)}
        observed = [name for name in constant if name in read]
    names = [observed] if isinstance(observed, str) else observed
    for name in names:
        if name not in constant:
            raise unknown_name(name, list(constant))
    groups = {
        "observed_data": {name: constant.pop(name) for name in dict.fromkeys(names)},
        "constant_data": constant,
    }
    return {group: variables for group, variables in groups.items() if variables}


def _numeric_variables(record: Record, layout: Layout) -> dict[str, NDArray[Any]]:
    """ArviZ has no tuples, so each of a tuple's columns becomes a variable."""
    values = record.sample.values
    variables: dict[str, NDArray[Any]] = {}
    for name in layout.names:
        draws, columns = layout.extract(name, values), layout.columns(name)
        if draws.dtype == object:
            parts = values[:, columns].T
            variables.update(zip(record.column_names[columns], parts, strict=True))
        elif draws.size:
            variables[name] = draws
    return variables
