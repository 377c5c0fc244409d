"""Optional dependencies, whose absence gives the command that installs them."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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


def has_cmdstanpy_1() -> bool:
    """Decided without importing it, which is slow."""
    from importlib import metadata

    if "cmdstanpy" in sys.modules:
        return str(getattr(sys.modules["cmdstanpy"], "__version__", "")).startswith("1.")
    try:
        return metadata.version("cmdstanpy").startswith("1.")
    except metadata.PackageNotFoundError:
        return False


def require_cmdstanpy_2(what: str) -> Any:
    if has_cmdstanpy_1():
        raise MissingExtraError(
            f"{what} came with cmdstanpy 2. With cmdstanpy 1, use metadata and cmdstanpy.from_csv."
        )
    return require("cmdstanpy")


@contextmanager
def quiet_cmdstanpy() -> Iterator[None]:
    """cmdstanpy has its own `disable_logging` only from 1.3."""
    logger = require("cmdstanpy.utils").get_logger()
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
