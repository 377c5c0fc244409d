"""From flat columns to Stan's variables, with their shapes."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import stanio
from numpy.typing import NDArray

from stanslr._arrays import Floats
from stanslr.errors import InputError

_TO_DOTS = str.maketrans({"[": ".", ",": ".", "]": None})


def csv_header(column_names: Sequence[str]) -> str:
    """The names as a Stan CSV file spells them: `t[2].1[3]` is `t.2:1.3`."""
    names = re.sub(r"\.(?=\d)", ":", "\n".join(column_names))
    return names.translate(_TO_DOTS).replace("\n", ",")


class Layout:
    """Where each variable lies among the columns."""

    def __init__(
        self, column_names: Sequence[str], empty: Mapping[str, tuple[int, ...]] | None = None
    ) -> None:
        self._variables = stanio.parse_header(csv_header(column_names)) if column_names else {}
        self._empty = dict(empty or {})
        self.names: tuple[str, ...] = (*self._variables, *self._empty)

    def columns(self, name: str) -> slice:
        if name in self._empty:
            return slice(0, 0)
        variable = self._find(name)
        return slice(variable.start_idx, variable.end_idx)

    def select(self, names: str | Sequence[str] | None) -> list[slice]:
        """The runs of columns of these variables, or of all."""
        chosen = self.names if names is None else [names] if isinstance(names, str) else names
        return [self.columns(name) for name in chosen]

    def extract(self, name: str, values: Floats) -> NDArray[Any]:
        """One variable, with the leading axes of `values` first. Real ones are not copied."""
        if name in self._empty:
            return np.empty((*values.shape[:-1], *self._empty[name]))
        variable = self._find(name)
        if variable.type.name == "COMPLEX":
            # Set part by part, since 1j * inf would turn the real part into NaN.
            parts = values[..., self.columns(name)]
            flat = parts[..., ::2].astype(complex)
            flat.imag = parts[..., 1::2]
            return flat.reshape((*values.shape[:-1], *variable.dimensions), order="F")
        return np.asarray(variable.extract_reshape(values))

    def _find(self, name: str) -> Any:
        if name in self._variables:
            return self._variables[name]
        raise unknown_name(name, self.names)


def unknown_name(name: object, known: Sequence[str]) -> InputError:
    close = get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
    return InputError(
        f"There is no variable {name!r}.{hint} The variables are: {listed or 'none'}."
    )
