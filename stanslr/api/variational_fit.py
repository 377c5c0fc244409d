"""A fit with the attributes and shapes of cmdstanpy's `CmdStanVB`."""

import functools
import shutil
import sys
import tempfile
import warnings
import weakref
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stanslr._arrays import Floats
from stanslr.api.fit import Fit
from stanslr.errors import InputError, StanslrWarning
from stanslr.results import stan_csv
from stanslr.results.extras import has_cmdstanpy_1, require, require_cmdstanpy_2
from stanslr.results.files import PathLike, plain_name
from stanslr.results.record import Record
from stanslr.results.stan_csv import METHOD_COLUMNS
from stanslr.results.variables import csv_header

if TYPE_CHECKING:
    import pandas as pd


class VariationalFit(Fit):
    """A `Fit` whose columns begin with `lp__`, `log_p__` and `log_g__`, as CmdStan's do.

    Its arrays may be changed, like cmdstanpy's, so they are copies of the fit's own.
    """

    stdout_file = None  # no process ran, so there is no console output
    _keeps_files_until_exit = False

    def __init__(self, record: Record, time_format: str = stan_csv.TIME_FORMAT) -> None:
        Fit.__init__(self, record)
        self._time_format = time_format
        self._csv_path: Path | None = None

    @property
    def column_names(self) -> tuple[str, ...]:
        return (*METHOD_COLUMNS, *self._record.column_names)

    @property
    def columns(self) -> int:
        return len(self.column_names)

    @property
    def eta(self) -> float:
        """Always 1: there is no step size to adapt."""
        return 1.0

    @property
    def model_name(self) -> str:
        return f"{plain_name(self._record.origin.name)}_model"

    @cached_property
    def variational_sample(self) -> Floats:
        return np.hstack([stan_csv.method_values(self._record), self._record.sample.values])

    @property
    def variational_sample_pd(self) -> "pd.DataFrame":
        return self.draws_pd()

    @cached_property
    def variational_params_np(self) -> Floats:
        """The mean of the draws, where ADVI transforms the mean of its Gaussian."""
        return stan_csv.mean_row(self._record)

    @property
    def variational_params_pd(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([self.variational_params_np], columns=list(self.column_names))

    @property
    def variational_params_dict(self) -> dict[str, Any]:
        return dict(zip(self.column_names, self.variational_params_np, strict=True))

    def draws(self) -> Floats:
        return self.variational_sample

    def stan_variable(self, var: str, *, mean: bool = False) -> NDArray[Any]:
        """The draws of one variable, or with `mean` its mean."""
        values = self.variational_params_np if mean else self.variational_sample
        return self._layout.extract(var, values[..., len(METHOD_COLUMNS) :])

    def stan_variables(self, *, mean: bool = False) -> dict[str, NDArray[Any]]:
        return {name: self.stan_variable(name, mean=mean) for name in self._layout.names}

    def method_variables(self) -> dict[str, Floats]:
        """`METHOD_COLUMNS` by name. As in cmdstanpy, the row of means comes first."""
        rows = np.vstack([np.zeros(len(METHOD_COLUMNS)), stan_csv.method_values(self._record)])
        return dict(zip(METHOD_COLUMNS, rows.T, strict=True))

    @property
    def csv_file(self) -> str:
        """The Stan CSV file. Unless one was saved, it is temporary and written on first use."""
        return str(self._written_csv())

    @property
    def config_file(self) -> str:
        return str(stan_csv.config_path(self._written_csv()))

    def save_output_files(self, dir: PathLike | None = None) -> Path:
        """Write the CSV file and its config to `dir`, and point `csv_file` there."""
        self._csv_path = stan_csv.write_output_files(self._record, dir or ".", self._time_format)
        return self._csv_path

    @cached_property
    def metadata(self) -> Any:
        """cmdstanpy's description of the columns."""
        inference_metadata = require("cmdstanpy.stanfit.metadata").InferenceMetadata
        return inference_metadata(csv_header(self.column_names))

    @cached_property
    def config(self) -> Any:
        """cmdstanpy's reading of `config_file`."""
        run_config = require_cmdstanpy_2("config").stanfit.metadata.VariationalRunConfig
        return run_config.from_json(Path(self.config_file).read_bytes())

    @classmethod
    def from_files(cls, *files: Any, **named_files: Any) -> Any:
        """cmdstanpy's own `CmdStanVB` for these files; CSV does not hold q or the verdict."""
        return require_cmdstanpy_2("from_files").CmdStanVB.from_files(*files, **named_files)

    def __getattr__(self, name: str) -> NDArray[Any]:
        """`fit.theta` is `fit.stan_variable("theta")`."""
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self.stan_variable(name)
        except InputError as error:
            raise AttributeError(str(error)) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return wrap_record, (self._record, self._time_format)

    def _written_csv(self) -> Path:
        if self._csv_path is not None:
            return self._csv_path
        folder = tempfile.mkdtemp(prefix="stanslr-")
        owner = type(self) if self._keeps_files_until_exit else self
        weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
        return self.save_output_files(folder)

    def _assemble(self) -> None:
        """cmdstanpy calls this to parse a fit's files; ours are in memory."""


class VersionOneFit(VariationalFit):
    """cmdstanpy 1's: its files belong to a `RunSet`, and the mean of a scalar is a float."""

    _keeps_files_until_exit = True  # a script may hold on to the run set alone

    def stan_variable(self, var: str, *, mean: bool | None = None) -> Any:
        return self._variable(var, _mean_or_default(mean))

    def stan_variables(self, *, mean: bool | None = None) -> dict[str, Any]:
        mean = _mean_or_default(mean)
        return {name: self._variable(name, mean) for name in self._layout.names}

    @property
    def runset(self) -> Any:
        """cmdstanpy's record of the files. The console's file holds the printed fit."""
        return self._as_read[0]

    @property
    def metadata(self) -> Any:
        return self._as_read[1]

    _metadata = metadata  # the name that `CmdStanGQ` reads

    @property
    def csv_file(self) -> str:
        return str(self.runset.csv_files[0]) if self._is_read else super().csv_file

    def save_csvfiles(self, dir: PathLike | None = None) -> None:
        """Move the CSV file to `dir`."""
        self.runset.save_csvfiles(dir)

    def save_output_files(self, dir: PathLike | None = None) -> Path:
        path = super().save_output_files(dir)
        if self._is_read:
            self.runset.csv_files[0] = str(path)
        return path

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            value = self._variable(name, mean=False)
        except InputError as error:
            raise AttributeError(str(error)) from None
        _mean_or_default(None)
        return value

    @property
    def _is_read(self) -> bool:
        return "_as_read" in vars(self)

    @cached_property
    def _as_read(self) -> tuple[Any, Any]:
        """These classes differ from one release to the next, so cmdstanpy builds its own."""
        theirs = require("cmdstanpy").from_csv([self.csv_file])
        Path(theirs.runset.stdout_files[0]).write_text(f"{self}\n", encoding="utf-8")
        return theirs.runset, theirs.metadata

    def _variable(self, name: str, mean: bool) -> Any:
        values = super().stan_variable(name, mean=mean)
        return values.item() if mean and values.shape in ((), (1,)) else values


def _mean_or_default(mean: bool | None) -> bool:
    """A script written for stanslr must get the same values whichever cmdstanpy is installed."""
    if mean is None:
        warnings.warn(
            "These are the draws, as in cmdstanpy 2. Your cmdstanpy 1 would give the mean. "
            "Choose with stan_variable(name, mean=True) or mean=False.",
            StanslrWarning,
            stacklevel=3,
        )
    return bool(mean)


def wrap_record(record: Record, time_format: str) -> VariationalFit:
    """Like the installed cmdstanpy's result.

    Where the script has imported that, it is a true `CmdStanVB`, as `generate_quantities` demands.
    """
    kind = VersionOneFit if has_cmdstanpy_1() else VariationalFit
    if (cmdstanpy := sys.modules.get("cmdstanpy")) is not None:
        kind = _deriving_from(kind, cmdstanpy.CmdStanVB)
    return kind(record, time_format)


@functools.cache
def _deriving_from(ours: type, theirs: type) -> type[VariationalFit]:
    by_identity = {"__eq__": object.__eq__, "__hash__": object.__hash__}
    return type("VariationalFit", (ours, theirs), {"__module__": __name__, **by_identity})
