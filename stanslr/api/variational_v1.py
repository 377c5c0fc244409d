"""Where cmdstanpy 1's `CmdStanVB` differs from the later one."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

from stanslr.api.variational_fit import VariationalFit
from stanslr.errors import InputError, StanslrWarning
from stanslr.results.extras import require
from stanslr.results.files import PathLike


class VersionOneFit(VariationalFit):
    """Its files belong to a `RunSet`, and the mean of a scalar is a float."""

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
