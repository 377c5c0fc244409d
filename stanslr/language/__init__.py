"""Read what a Stan program's source says about its parameters."""

from stanslr.language.declared import Declaration
from stanslr.language.parser import parse_program
from stanslr.language.roles.tracer import trace_parameters
from stanslr.language.syntax import UnreadableError

__all__ = ["read_declarations"]


def read_declarations(code: str) -> dict[str, Declaration]:
    """The parameters of a program whose includes are expanded, in order of declaration.

    Source that is malformed or past the reader's limits gives an empty result: the backend
    reports syntax errors, and derivatives can find the structure without the source.
    """
    try:
        return trace_parameters(parse_program(code))
    except (UnreadableError, RecursionError):
        return {}
