"""Tell an error that stops Stan from one that only rejects a point.

Stan goes by the C++ type of an exception. Neither backend passes that on, so this goes by its text.
"""

import re
from functools import lru_cache

from stanslr.language.parser import parse

_INDEX = re.compile(
    r"(?:index|slice|range|gather|column|element)\b.{0,30}out of (?:range|bounds)"
    r"|outside its extent"
)
_SIZE = re.compile(
    r"must match|must be the same size|expecting dimension|mismatch|incompatible logical views"
    r"|consistently sized|negative dimension size|must have a (?:non-zero|positive) size"
)
_PRINTED_VALUE = r"(?:[^A-Za-z]|inf|nan|e)*"
_PLACES = r"\s*(?:\(.*, line \d+\)\s*)*"


def fatal_mend(code: str, reason: str) -> str | None:
    """What to do about a reason from `messages.plain`, or None if Stan would only reject."""
    if any(text.fullmatch(reason) for text in _texts(code, "fatal_error")):
        return "To discard such points and go on, use reject in place of fatal_error."
    if any(text.fullmatch(reason) for text in _texts(code, "reject")):
        return None
    if _INDEX.search(reason):
        return "Stan counts from 1. Keep the index in range for every value of the parameters."
    return "Check the sizes in the program." if _SIZE.search(reason) else None


@lru_cache(maxsize=8)
def _texts(code: str, statement: str) -> list[re.Pattern[str]]:
    """What each of the program's own statements of this kind can say."""
    calls = (n for n in parse(code).nodes if n.kind == "call" and n.text == statement)
    parts = (
        (_literal(part.text) if part.kind == "string" else _PRINTED_VALUE for part in call.children)
        for call in calls
    )
    return [re.compile("".join(pieces) + _PLACES, re.DOTALL) for pieces in parts]


def _literal(quoted: str) -> str:
    """A message may have lost the spaces at its ends, and its escapes may have been read."""
    return r"\s*" + ".{1,2}?".join(map(re.escape, re.split(r"\\.", quoted[1:-1].strip()))) + r"\s*"
