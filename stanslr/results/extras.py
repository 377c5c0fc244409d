"""Optional dependencies, whose absence gives the command that installs them."""

import importlib
from typing import Any

from stanslr.errors import FitError

_EXTRA_OF_PACKAGE = {"matplotlib": "plot", "arviz": "arviz", "cmdstanpy": "cmdstan"}


class MissingExtraError(FitError, ImportError):
    """An optional package is not installed."""


def require(module: str) -> Any:
    """Import `module` from one of the extras."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {package}, which could not be imported ({error}). "
            f'Install it with: pip install "stanslr[{_EXTRA_OF_PACKAGE[package]}]"'
        ) from error
