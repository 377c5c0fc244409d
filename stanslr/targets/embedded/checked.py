"""The overloads of Stan's functions that may run: those that the sweep has compared with CmdStan.

`python -m benchmarks.differential.sweep --write` makes the table. A line has some names, a colon,
and their signatures. In a signature, `|` parts the types that an argument may have.
"""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

TABLE = "checked.txt"
ANY_ARGUMENTS = "..."
# stanc writes these as calls too. An operator on reals is checked with the function that it means.
_NO_FUNCTION = re.compile(r"Index(?:All|Single|Multi|Between|Upfrom)|target|\w+__")


def may_run(name: str, types: Sequence[str]) -> bool:
    if _NO_FUNCTION.fullmatch(name):
        return not any(kind.endswith("complex") for kind in types)
    given = list(map(abbreviated, types))
    for signature in _table().get(name, "").split():
        places = signature[1:-1].split(",") if signature != "()" else []
        if places == [ANY_ARGUMENTS] or (
            len(places) == len(given)
            and all(kind in place.split("|") for kind, place in zip(given, places, strict=True))
        ):
            return True
    return False


def abbreviated(kind: str) -> str:
    """`real[]` is an array, and `real[][]` is one of two dimensions or more."""
    array, _, leaf = kind.rpartition(" ")
    return leaf + "[]" * min(array.count(",") + bool(array), 2)


@cache
def _table() -> dict[str, str]:
    lines = files(__package__).joinpath(TABLE).read_text("utf-8").splitlines()
    pairs = (line.split(": ") for line in lines)
    return {name: signatures for names, signatures in pairs for name in names.split()}
