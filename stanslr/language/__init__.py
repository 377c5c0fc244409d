"""The one Stan reader: parse a program, upgrade it, and say what it does with its parameters."""

from stanslr.language.declared import Declaration
from stanslr.language.old.upgrade import upgrade
from stanslr.language.parser import parse
from stanslr.language.reserved import user_names
from stanslr.language.roles.tracer import trace_parameters
from stanslr.language.tokens import UnreadableError

__all__ = ["read_declarations", "upgrade"]

MAX_CHARACTERS = 1_000_000


def read_declarations(code: str) -> dict[str, Declaration]:
    """The parameters of a program whose includes are expanded, in order of declaration.

    Source that is malformed or past the reader's limits gives an empty result: the backend
    reports syntax errors, and derivatives can find the structure without the source.
    """
    if len(code) > MAX_CHARACTERS:
        return {}
    tree = parse(user_names(upgrade(code).code))
    try:
        return trace_parameters(tree) if tree.is_whole else {}
    except (UnreadableError, RecursionError):
        return {}
