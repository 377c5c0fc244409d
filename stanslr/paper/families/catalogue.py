"""Every family in this folder, found by looking."""

import importlib
import pkgutil
from functools import cache

from stanslr.paper import families
from stanslr.paper.families.base import Family


@cache
def catalogue() -> dict[str, type[Family]]:
    """The families by name."""
    found: dict[str, type[Family]] = {}
    for module in pkgutil.iter_modules(families.__path__):
        for value in vars(importlib.import_module(f"{families.__name__}.{module.name}")).values():
            if isinstance(value, type) and issubclass(value, Family) and "name" in vars(value):
                found[value.name] = value
    return dict(sorted(found.items()))
