"""`CmdStanModel.variational`, argument for argument."""

import numbers
import time
import warnings
from collections.abc import Iterable
from typing import Any, Unpack

from stanslr.api.model import Backend, Model
from stanslr.api.options import FitOptions, Inits, Request
from stanslr.api.pipeline import run_fit
from stanslr.api.variational_fit import VariationalFit, wrap_record
from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.results.files import PathLike, make_folder
from stanslr.results.stan_csv import TIME_FORMAT
from stanslr.results.summary import verdict_text, warn_unless_good
from stanslr.targets.base import OutOfTimeError, seconds_left, until


def variational(
    model: Any,
    data: Any = None,
    seed: int | None = None,
    inits: Inits = None,
    output_dir: PathLike | None = None,
    sig_figs: int | None = None,
    save_latent_dynamics: bool | None = False,
    save_profile: bool = False,
    algorithm: str | None = None,
    iter: int | None = None,
    grad_samples: int | None = None,
    elbo_samples: int | None = None,
    eta: float | None = None,
    adapt_engaged: bool = True,
    adapt_iter: int | None = None,
    tol_rel_obj: float | None = None,
    eval_elbo: int | None = None,
    draws: int | None = None,
    require_converged: bool = True,
    show_console: bool = False,
    refresh: int | None = None,
    time_fmt: str = TIME_FORMAT,
    timeout: float | None = None,
    *,
    output_samples: int | None = None,
    save_diagnostics: bool = False,
    backend: Backend = "auto",
    threads: int | None = None,
    include_paths: Iterable[PathLike] = (),
    **options: Unpack[FitOptions],
) -> VariationalFit:
    """Stand in for `model.variational(...)`, where `model` is a `CmdStanModel` or a path.

    The arguments are in cmdstanpy's order. Those that steer ADVI or CmdStan's output are
    accepted and ignored, with one warning that names those given. The rest are as in cmdstanpy
    or in `stanslr.fit`. As in cmdstanpy, `timeout` leaves out the time to compile C++.
    """
    if draws is not None and output_samples is not None:
        raise InputError("output_samples is the old name of draws. Give only one of them.")
    if not (timeout is None or (isinstance(timeout, numbers.Real) and timeout >= 0)):
        raise InputError(f"timeout must be a number of seconds, not {timeout!r}.")
    n = next(given for given in (draws, output_samples, 1000) if given is not None)
    request = Request.parse(seed, draws=n, inits=inits, **options)
    _notice_ignored(
        algorithm=algorithm,
        iter=iter,
        grad_samples=grad_samples,
        elbo_samples=elbo_samples,
        eta=eta,
        adapt_engaged=not adapt_engaged,
        adapt_iter=adapt_iter,
        tol_rel_obj=tol_rel_obj,
        eval_elbo=eval_elbo,
        sig_figs=sig_figs,
        refresh=refresh,
        show_console=show_console,
        save_diagnostics=save_diagnostics,
        save_latent_dynamics=save_latent_dynamics,
        save_profile=save_profile,
    )
    folder = None if output_dir is None else make_folder(output_dir)
    try:
        with until(None if timeout is None else time.monotonic() + timeout):
            try:
                loaded = Model(
                    model,
                    data,
                    backend=backend,
                    threads=threads,
                    include_paths=include_paths,
                    seed=request.seed,
                )
                record = run_fit(loaded._posterior, request)
            except FitError:
                seconds_left()  # it may have failed for lack of time
                raise
            seconds_left()  # a fit that was cut short is no answer here
    except OutOfTimeError:
        raise TimeoutError(f"The fit took more than its timeout of {timeout} seconds.") from None
    if require_converged and not record.converged and record.method == "variational":
        raise FitError(
            "The algorithm may not have converged. To inspect the output, call again with "
            f"require_converged=False.\n{verdict_text(record)}"
        )
    result = wrap_record(record, time_fmt)
    if folder is not None:
        result.save_output_files(folder)
    warn_unless_good(record)
    return result


def _notice_ignored(**arguments: object) -> None:
    given = [name for name, value in arguments.items() if value is not None and value is not False]
    if given:
        message = f"These arguments mean nothing to stanslr and were ignored: {', '.join(given)}."
        warnings.warn(message, StanslrWarning, stacklevel=3)
