"""Variational inference for unmodified Stan programs.

>>> fit = stanslr.fit("model.stan", data="data.json", seed=1)
>>> fit.verdict, fit.summary()
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from stanslr.errors import FitError, InputError, StanslrError, StanslrWarning

__version__ = "0.1.0"

# Imported on first use, so that `import stanslr` and `stanslr --help` do not wait for SciPy.
_HOMES = {
    "Fit": "stanslr.api.fit",
    "ManyFits": "stanslr.api.many",
    "Model": "stanslr.api.model",
    "Validation": "stanslr.validation.validate",
    "VariationalFit": "stanslr.api.variational_fit",
    "fit": "stanslr.api.entry",
    "fit_many": "stanslr.api.many",
    "load": "stanslr.api.entry",
    "variational": "stanslr.api.variational",
}

if TYPE_CHECKING:
    from stanslr.api.entry import fit, load
    from stanslr.api.fit import Fit
    from stanslr.api.many import ManyFits, fit_many
    from stanslr.api.model import Model
    from stanslr.api.variational import variational
    from stanslr.api.variational_fit import VariationalFit
    from stanslr.validation.validate import Validation
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'stanslr' has no attribute {name!r}")
        return getattr(_import_module(_HOMES[name]), name)


__all__ = [
    "Fit",
    "FitError",
    "InputError",
    "ManyFits",
    "Model",
    "StanslrError",
    "StanslrWarning",
    "Validation",
    "VariationalFit",
    "fit",
    "fit_many",
    "load",
    "variational",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
