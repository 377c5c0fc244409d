"""Reading the `structure=` argument."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from stanslr.errors import InputError

NAMED_FORMS = ("prior", "prior+interactions", "mean-field", "full-rank")
_KEYS = ("variables", "family", "parents", "interactions")


@dataclass(frozen=True)
class BlockRequest:
    """One entry of the mapping; None leaves the choice to the prior."""

    name: str
    variables: tuple[str, ...]
    family: str | None = None
    parents: tuple[str, ...] | None = None
    interactions: tuple[str, ...] = ()


def check_name(name: object, known: Collection[str], what: str) -> None:
    """Refuse a name that is not among `known`, and suggest the nearest."""
    if isinstance(name, str) and name in known:
        return
    nearest = difflib.get_close_matches(str(name), list(known), n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"Unknown {what} {name!r}. {hint}Choose from: {', '.join(known)}.")


def read_requests(structure: Mapping[str, Any], variables: Collection[str]) -> list[BlockRequest]:
    """The user's blocks, then a block for each variable that they leave out."""
    requests = [_read_block(name, entry) for name, entry in structure.items()]
    owner: dict[str, str] = {}
    for request in requests:
        if request.name in variables and request.name not in request.variables:
            raise InputError(
                f"structure= has a block named {request.name!r} that does not hold the parameter "
                "of that name. Rename the block."
            )
        for variable in request.variables:
            check_name(variable, variables, "parameter in structure=")
            if variable in owner:
                raise InputError(
                    f"structure= puts {variable!r} in both {owner[variable]!r} and "
                    f"{request.name!r}. Keep it in one block."
                )
            owner[variable] = request.name
    return requests + [BlockRequest(name, (name,)) for name in variables if name not in owner]


def _read_block(name: str, entry: object) -> BlockRequest:
    if isinstance(entry, str):
        return BlockRequest(name, (name,), entry)
    if not isinstance(entry, Mapping):
        raise InputError(
            f"structure[{name!r}] must be a family's name, or a mapping with any of the keys "
            f"{', '.join(_KEYS)}."
        )
    for key in entry:
        check_name(key, _KEYS, f"key in structure[{name!r}]")

    def names(key: str) -> tuple[str, ...] | None:
        given = entry.get(key)
        if given is None:
            return None
        if isinstance(given, str):
            return (given,)
        if isinstance(given, list | tuple) and all(isinstance(item, str) for item in given):
            return tuple(given)
        raise InputError(f"structure[{name!r}][{key!r}] must be a name or a list of names.")

    variables, interactions = names("variables") or (name,), names("interactions") or ()
    return BlockRequest(name, variables, entry.get("family"), names("parents"), interactions)
