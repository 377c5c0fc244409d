"""Words that old programs use as names and that Stan has since reserved.

A backend sees such a name with a mark after it. The mark depends on nothing but the name, so
data going in and columns and messages coming out are translated without the program at hand.
"""

import re

MARK = "_unreserved_"
RESERVED = frozenset(
    {
        *("lower", "upper", "offset", "multiplier", "array", "tuple", "profile", "jacobian"),
        "target",
        *("complex", "complex_vector", "complex_row_vector", "complex_matrix", "fatal_error"),
        *("sum_to_zero_vector", "sum_to_zero_matrix"),
        *("row_stochastic_matrix", "column_stochastic_matrix"),
    }
)


def backend_name(name: str) -> str:
    """What the backend calls one of the user's variables."""
    return name + MARK if name in RESERVED else name


def numbered(name: str, number: int) -> str:
    """Another name for a local variable, which `user_names` also turns back."""
    return f"{name}_scope{number}{MARK}"


def user_names(text: str) -> str:
    """Text from a backend, with every variable as the user named it."""
    return re.sub(rf"(?:_scope\d+)?{MARK}", "", text) if MARK in text else text
