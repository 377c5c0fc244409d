"""The one-line ways to get a fit."""

from collections.abc import Iterable
from typing import Any, Unpack

from stanslr.api.fit import Fit
from stanslr.api.model import Backend, Model, loading_within
from stanslr.api.options import FitOptions, Inits, Request
from stanslr.api.pipeline import run_fit
from stanslr.errors import InputError
from stanslr.results.files import PathLike
from stanslr.results.summary import warn_unless_good


def fit(
    program: Any,
    data: Any = None,
    *,
    seed: int | None = None,
    draws: int = 1000,
    inits: Inits = None,
    backend: Backend = "auto",
    threads: int | None = None,
    include_paths: Iterable[PathLike] = (),
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit a Stan program to data, and warn unless the verdict is good.

    Args:
        program: the path of a `.stan` file, Stan code, or anything else that `Model` takes.
        data: a dict, or the path of a JSON, R dump or `.npz` file.
        seed: the same seed gives the same draws. Without one, `Fit.seed` holds the one chosen.
        draws: how many to return.
        inits: values for some or all parameters (a dict or a file), a radius about zero, or an
            earlier fit to start from.
        backend: `"compiled"` (BridgeStan), `"embedded"` (no compiler) or `"auto"`.
        threads: how many cores may evaluate the model; by default all, up to 8. The result does
            not depend on it.
        include_paths: folders for `#include`, searched before the program's own.
        keep: the variables to return; by default all.
        refine: by default, `"auto"`, exact chains give the draws where q cannot be made good.
            `None` keeps q's draws. `True`, `"importance"` and `"mcmc"` always correct them.
        max_evaluations, time_limit: stop there, with the best fit so far.
        structure, optimizer, estimator, precondition, max_iterations: override the choices
            that are otherwise made from the model.
        progress: whether a long fit shows its progress; by default only on a terminal.

    Raises:
        InputError: the program, the data or an argument is at fault. It is a `ValueError`.
        FitError: no fit could be made. It is a `RuntimeError`.
    """
    request = Request.parse(seed, draws=draws, inits=inits, **options)
    with loading_within(request.time_limit):
        model = Model(
            program,
            data,
            backend=backend,
            threads=threads,
            include_paths=include_paths,
            seed=request.seed,
        )
    record = run_fit(model._posterior, request)
    warn_unless_good(record)
    return Fit(record)


def load(path: PathLike, *, model: Model | None = None) -> Fit:
    """Open a file written by `Fit.save`. Nothing in it runs until the fit is asked to draw.

    `model` is needed only to draw again from a fit that holds no Stan source, that is, one of
    a Python target or a `bridgestan.StanModel`.
    """
    from stanslr.results.archive import load_record

    if not isinstance(model, Model | None):
        raise InputError(f"model must be a stanslr.Model, not a {type(model).__name__}.")
    record = load_record(path, model._target if model else None)
    saved, given = record.origin.recipe, model._posterior.recipe if model else None
    if saved and given and (saved.code, saved.data_json) != (given.code, given.data_json):
        raise InputError(f"{path} was fitted to another program or other data. Leave out model=.")
    return Fit(record)
