"""How an earlier fit starts a new one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stanslr._arrays import Floats
from stanslr._solution import Settings
from stanslr.approximation.base import Approximation
from stanslr.approximation.mapped import Mapped
from stanslr.errors import InputError
from stanslr.results.record import Record
from stanslr.results.variables import Layout
from stanslr.targets.base import Target


def warm_start(
    target: Target, settings: Settings, inits: object
) -> tuple[Settings, Approximation | None, list[Floats]]:
    """The settings, a q to go on from if the parameters are the same, and points to climb from.

    Only a good fit's q can spare the search, since any other may have been in the wrong place.
    """
    if not isinstance(earlier := inits, Record):
        return settings, None, []
    layout, values = Layout(earlier.column_names), earlier.sample.values
    middle = values[np.argsort(earlier.sample.log_q)[len(values) // 2], None]
    known = {
        v: layout.extract(v.name, middle)[0] for v in target.variables if v.name in layout.names
    }
    same = {v.name: value for v, value in known.items() if np.shape(value) == v.shape}
    if not known:
        raise InputError(
            "The fit in inits has none of this model's parameters. Pass a fit of the same program "
            "that kept them, or leave out inits."
        )
    hints = []
    with suppress(InputError):  # the new data may have moved a bound past an old value
        hints.append(target.unconstrain(same, np.zeros(target.dim)))
    is_same = len(same) == len(known) and earlier.sample.whole_points.shape[1] == target.dim
    if is_same and earlier.assessment.verdict == "good" and earlier.origin.kind == Mapped.kind:
        return replace(settings, inits=None), Mapped.restore(earlier.origin.state, target), hints
    return replace(settings, inits=None), None, hints
