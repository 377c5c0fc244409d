"""A program with its data, loaded once and fitted any number of times."""

import os
import shlex
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np

from stanslr._solution import Settings
from stanslr.api.fit import Fit
from stanslr.api.options import FitOptions, Inits, Request, whole_number
from stanslr.api.pipeline import Posterior, run_fit, warn_unless_good
from stanslr.api.resources import working_on
from stanslr.engine.driver import Budget, Driver
from stanslr.errors import FitError, InputError, StanslrWarning
from stanslr.inputs.program import Program, read_program
from stanslr.language import read_declarations, upgrade
from stanslr.results.files import PathLike
from stanslr.results.origin import Recipe
from stanslr.structure.description import Structure
from stanslr.targets.base import OutOfTimeError, Target, until
from stanslr.targets.custom import PythonTarget, is_python_model
from stanslr.targets.load import load_target

Backend: TypeAlias = Literal["auto", "compiled", "embedded"]


class Model:
    """A posterior: a Stan program and its data.

    `program` is the path of a `.stan` file, a string of Stan code, a `CmdStanModel`, a
    `bridgestan.StanModel`, or a Python object with `parameters` and `log_density`. `data` is a
    dict, or the path of a data file. `seed` is used only by random numbers in `transformed data`.
    """

    def __init__(
        self,
        program: Any,
        data: Any = None,
        *,
        backend: Backend = "auto",
        threads: int | None = None,
        include_paths: Iterable[PathLike] = (),
        seed: int = 1,
        stanc_args: Sequence[str] = (),
        make_args: Sequence[str] = (),
    ) -> None:
        seed = whole_number("seed", seed, least=0)
        program = resolve_program(program, include_paths)
        if not isinstance(program, Program) and not _is_instance(
            program, "bridgestan", "StanModel"
        ):
            self._posterior = _python_posterior(program, data)
            return
        target = load_target(
            program,
            data,
            backend=backend,
            threads=threads,
            seed=seed,
            stanc_args=stanc_args,
            make_args=make_args,
        )
        if isinstance(program, Program):
            recipe = Recipe(program.source, target.data_json, target.backend, target.seed)
            self._posterior = Posterior(
                program.name, target, recipe, read_declarations(program.code)
            )
        else:
            self._posterior = Posterior(program.name().removesuffix("_model"), target, None, {})

    @property
    def name(self) -> str:
        return self._posterior.name

    @property
    def backend(self) -> str:
        """`"compiled"`, `"embedded"`, or `"python"` for a target written in Python."""
        return str(getattr(self._target, "backend", "python"))

    @cached_property
    def structure(self) -> Structure:
        """The blocks, parents, families and sparsity found in the model. Print it."""
        with working_on(self._target):
            declarations, rng = self._posterior.declarations, np.random.default_rng(0)
            return Driver(self._target, declarations, Settings(), Budget(), rng).structure()

    def fit(
        self,
        *,
        seed: int | None = None,
        draws: int = 1000,
        inits: Inits = None,
        **options: Unpack[FitOptions],
    ) -> Fit:
        """Fit the posterior and draw from it; see `stanslr.fit`."""
        result = self._fit(seed=seed, draws=draws, inits=inits, **options)
        warn_unless_good(result._record)
        return result

    def __repr__(self) -> str:
        return f"<stanslr.Model {self.name}: dimension {self._target.dim}, {self.backend} backend>"

    @property
    def _target(self) -> Target:
        return self._posterior.target

    def _fit(self, **options: Any) -> Fit:
        """`fit` without the warning, for callers that report the verdict themselves."""
        return Fit(run_fit(self._posterior, Request.parse(**options)))


@contextmanager
def loading_within(seconds: float | None) -> Iterator[None]:
    """Loading runs the transformed data and tries the outputs, and either may never end."""
    try:
        with until(None if seconds is None else time.monotonic() + seconds):
            yield
    except OutOfTimeError:
        raise FitError(
            f"The program was still loading when the time_limit of {seconds:g} seconds had passed. "
            "Allow it more, or look for a loop that does not end in its transformed data, "
            "transformed parameters or generated quantities."
        ) from None


def resolve_program(program: Any, include_paths: Iterable[PathLike] = ()) -> Any:
    """The program behind a path, code or a `CmdStanModel`. Anything else is returned as it is."""
    if isinstance(program, str | os.PathLike):
        return _noting_old_syntax(read_program(program, include_paths))
    if not _is_instance(program, "cmdstanpy", "CmdStanModel"):
        return program
    if program.stan_file is None:
        raise InputError(
            "This CmdStanModel has only an executable, and stanslr needs the program. "
            "Create it with stan_file=, or give the path of the .stan file."
        )
    folders = [*_as_list(include_paths), *_include_paths_of(program)]
    return _noting_old_syntax(read_program(program.stan_file, folders))


def _noting_old_syntax(program: Program) -> Program:
    if changes := upgrade(program.source).changes:
        file = shlex.quote(str(program.path or "MODEL.stan"))
        warnings.warn(
            f"{program.label} uses syntax that Stan has removed ({', '.join(changes)}). It was "
            f"upgraded in memory. To print the new program: stanslr upgrade {file}",
            StanslrWarning,
            stacklevel=4,
        )
    return program


def _include_paths_of(model: Any) -> list[PathLike]:
    # cmdstanpy 2 keeps stanc's command line, and cmdstanpy 1 a public dict.
    options = getattr(model, "_stanc_options", None) or getattr(model, "stanc_options", {})
    if isinstance(options, dict):
        return _as_list(options.get("include-paths", []))
    flag = "--include-paths="
    return [p for o in options if o.startswith(flag) for p in o.removeprefix(flag).split(",")]


def _as_list(paths: Iterable[PathLike] | PathLike | None) -> list[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths or ())


def _is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` that does not import a package the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _python_posterior(source: Any, data: Any) -> Posterior:
    if not isinstance(source, Target) and not is_python_model(source):
        raise InputError(
            "The model must be the path of a .stan file, Stan code, a CmdStanModel, a "
            "bridgestan.StanModel or an object with parameters and log_density, "
            f"not a {type(source).__name__}."
        )
    if data is not None:
        raise InputError("A target written in Python holds its own data. Leave out data=.")
    target = source if isinstance(source, Target) else PythonTarget(source)
    return Posterior(type(source).__name__, target, None, {})
