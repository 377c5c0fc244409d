"""Compare a fit with NUTS, and first ask whether NUTS can be believed."""

import numbers
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple
from itertools import compress
from typing import Any

import numpy as np

from stanslr.diagnostics.comparison import compare
from stanslr.diagnostics.limits import LEAST_ESS
from stanslr.diagnostics.quantities import Quantities, varying
from stanslr.errors import InputError
from stanslr.results.record import Record
from stanslr.sampling.mixing import Mixing, measure_mixing
from stanslr.validation.arguments import at_least, parameter_columns
from stanslr.validation.chains import Chains, moving_columns
from stanslr.validation.health import Standard, find_faults
from stanslr.validation.nuts_files import read_chains
from stanslr.validation.report import Validation
from stanslr.validation.samplers import NutsOptions, run_nuts

__all__ = ["Validation", "validate"]

_FIT_TO_JUDGE = Standard(r_hat=1.05, ess=100, divergent_share=0.002)
_LEAST_DRAWS = 200  # with fewer, the allowance for noise would let a misleading fit pass
_MENDS = {
    "divergent": "Raise adapt_delta, or write hierarchies in non-centred form.",
    "unmixed": "Raise iter_sampling, and look for several modes.",
    "short": "Raise iter_sampling.",
}
_SEVERAL_MODES = "The fit holds several modes, and NUTS seldom moves between modes to weigh them."


def validate(
    record: Record,
    nuts: Any = None,
    *,
    seed: int,
    sampler: str = "auto",
    chains: int = 4,
    iter_warmup: int = 1000,
    iter_sampling: int = 1000,
    adapt_delta: float = 0.8,
) -> Validation:
    """`nuts` is a finished run; without one, the other arguments describe the run to make."""
    if not (isinstance(adapt_delta, numbers.Real) and 0 < float(adapt_delta) < 1):
        raise InputError(f"adapt_delta must lie between 0 and 1, not {adapt_delta!r}.")
    options = NutsOptions(
        seed,
        at_least(1, "chains", chains),
        at_least(1, "iter_warmup", iter_warmup),
        at_least(20, "iter_sampling", iter_sampling),
        float(adapt_delta),
    )
    columns = _compared_columns(record)
    parameters = tuple(record.column_names[column] for column in columns)
    run = _run_or_read(record, nuts, parameters, sampler, options)
    names, draws = parameters, record.sample.values[:, columns]
    if run.names != record.column_names:
        chained = run.draws
    else:
        quantities = Quantities.of(record.column_names)
        flat = run.draws.reshape(-1, len(run.names))
        ours, theirs = quantities.measured(record.sample.values), quantities.measured(flat)
        derived = varying(ours) & np.isfinite(theirs).all(axis=0)
        derived &= ~np.isin(quantities.names, parameters)
        names += tuple(compress(quantities.names, derived))
        draws = np.hstack([draws, ours[:, derived]])
        chained = np.hstack([flat[:, columns], theirs[:, derived]])
        chained = chained.reshape(*run.draws.shape[:2], -1)

    mixing, count = measure_mixing(chained), len(parameters)
    own = Mixing(*(figure[:count] for figure in astuple(mixing)))
    faults = find_faults(parameters, own, run.divergent_share, _FIT_TO_JUDGE)
    problems = [f"{f.message[0].upper()}{f.message[1:]}. {_MENDS[f.kind]}" for f in faults]
    reference = chained.reshape(-1, len(names))
    independent = len(draws) if record.method == "variational" else min(len(draws), LEAST_ESS[0])
    ess = np.where(mixing.ess > 0, mixing.ess, mixing.bulk_ess)  # a count may have no tail
    errors = compare(names, draws, np.full(len(names), independent), reference, ess)
    if not all(error.passed for error in errors) and len(record.approximation.components()) > 1:
        problems.append(_SEVERAL_MODES)
    return Validation(
        run.sampler,
        errors[:count],
        tuple(problems),
        draws[:, :count],
        reference[:, :count],
        record.cost,
        run.n_gradients,
        run.cpu_seconds,
        derived_errors=errors[count:],
        shares_backend=run.sampler == getattr(record.target, "backend", None),
    )


def _run_or_read(
    record: Record, nuts: Any, parameters: tuple[str, ...], sampler: str, options: NutsOptions
) -> Chains:
    """Every column of the fit or, from a run that lacks some, the parameters alone."""
    if nuts is None:
        return run_nuts(record.target, record.column_names, sampler, options)
    nuts = list(nuts) if isinstance(nuts, Iterator) else nuts
    with suppress(InputError):
        return read_chains(nuts, record.column_names)
    return read_chains(nuts, parameters)


def _compared_columns(record: Record) -> list[int]:
    """The parameters, or whatever `keep` left in their place."""
    values = record.sample.values
    if len(values) < _LEAST_DRAWS:
        raise InputError(
            f"{len(values)} draws are too few to compare. Fit with draws={_LEAST_DRAWS} or more."
        )
    columns = np.array(parameter_columns(record) or range(values.shape[1]), dtype=int)
    columns = columns[np.isfinite(values[:, columns]).all(axis=0)]
    moving = columns[moving_columns(values[:, columns])] if len(columns) else columns
    if not (record.target.dim and len(moving)):
        raise InputError("This fit holds no draws of a parameter, so there is nothing to validate.")
    return [int(column) for column in moving]
