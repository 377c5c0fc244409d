"""R's dump format, as `dump()` and `stan_rdump()` write it. Nothing in it is run."""

import math
import re
from typing import Any

import numpy as np

from stanslr.errors import InputError
from stanslr.inputs import limits
from stanslr.inputs.values import Dumped

_TOKEN = re.compile(
    r"""(?:\s+|\#[^\n]*)*+
    ( <- | [-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L? | [-+]?[A-Za-z.][\w.]*
    | "(?:[^"\\]|\\.)*+" | '(?:[^'\\]|\\.)*+' | `[^`]*` | \S | \Z )""",
    re.VERBOSE | re.ASCII,
)
_NUMBER = re.compile(r"[-+]?(?:\.?\d|(?i:inf|infinity|nan)$)", re.ASCII)
_WORDS = {"TRUE": 1, "T": 1, "FALSE": 0, "F": 0, "NA": None, "NA_integer_": None, "NA_real_": None}
_ZEROS = ("integer", "double", "numeric", "logical", "character")
_EQUALS = re.compile(r"\s*=")
_QUOTES = "\"'`"


def parse_rdump(text: str, label: str) -> dict[str, Any]:
    """Entries by name, as numbers and arrays; None stands for NA."""
    parser = _Parser(text, label)
    entries = {}
    while parser.token:
        name = parser.take()
        if name != ";":
            parser.expect("<-", "=")
            entries[name.strip(_QUOTES)] = parser.value(0)
    return entries


class _Parser:
    def __init__(self, text: str, label: str) -> None:
        self.text, self.label = text, label
        self.tokens = _TOKEN.finditer(text)
        self.token, self.offset, self.implied = "", 0, 0
        self.take()

    def take(self) -> str:
        taken, match = self.token, next(self.tokens, None)
        self.token, self.offset = (match[1], match.start(1)) if match else ("", len(self.text))
        return taken

    def fault(self, message: str) -> InputError:
        line = self.text.count("\n", 0, self.offset) + 1
        return InputError(f"{self.label}, line {line}: not valid R dump data: {message}.")

    def unexpected(self, wanted: str) -> InputError:
        found = repr(self.token[:40]) if self.token else "the end of the file"
        return self.fault(f"expected {wanted}, found {found}")

    def expect(self, *tokens: str) -> str:
        if self.token not in tokens:
            raise self.unexpected(" or ".join(map(repr, tokens)))
        return self.take()

    def value(self, depth: int) -> Any:
        if depth > limits.DATA_NESTING:
            raise self.fault(f"nested past the limit of {limits.DATA_NESTING}")
        if _NUMBER.match(self.token):
            return self.number_or_range()
        if self.token in _WORDS:
            return _WORDS[self.take()]
        if self.token == "NULL" or (len(self.token) > 1 and self.token[0] in _QUOTES):
            return self.take().strip(_QUOTES)
        if self.token not in ("c", "structure", "list", *_ZEROS):
            raise self.unexpected("a number, c(...) or structure(...)")
        function = self.take()
        items, named = self.arguments(depth)
        if function == "list":
            return tuple(items)
        if function == "structure":
            return self.structure(items, named)
        if any(isinstance(item, tuple) for item in items):
            raise self.fault(f"a list cannot stand inside {function}()")
        if function == "c":
            nested = any(isinstance(item, np.ndarray) for item in items)
            return np.concatenate([np.ravel(i, "F") for i in items]) if nested else np.array(items)
        return np.zeros(self.count(items[0] if items else 0), dtype=int)

    def number_or_range(self) -> Any:
        first = self.number()
        if self.token != ":":
            return first
        self.take()
        last = self.number()
        if not (isinstance(first, int) and isinstance(last, int)):
            raise self.fault("a range needs whole numbers")
        return first + np.arange(self.count(abs(last - first) + 1)) * (1 if last >= first else -1)

    def number(self) -> float:
        if not _NUMBER.match(self.token):
            raise self.unexpected("a number")
        word = self.take().removesuffix("L")
        return int(word) if len(word) < 18 and word.lstrip("+-").isdigit() else float(word)

    def count(self, size: Any) -> int:
        """A length that a few characters ask for, so it must be bounded before it is made."""
        if not isinstance(size, int) or size < 0:
            raise self.fault("a length must be a whole number")
        self.implied += size
        if self.implied > limits.NUMBERS:
            raise self.fault(f"its ranges are over the limit of {limits.NUMBERS:,} numbers")
        return size

    def arguments(self, depth: int) -> tuple[list[Any], dict[str, Any]]:
        self.expect("(")
        items: list[Any] = []
        named = {}
        if self.token == ")":
            self.take()
            return items, {}
        while True:
            name = None
            if _EQUALS.match(self.text, self.offset + len(self.token)):
                name = self.take().strip(_QUOTES)
                self.expect("=")
            items.append(self.value(depth + 1))
            if name:
                named[name] = items[-1]
            if self.expect(",", ")") == ")":
                return items, named

    def structure(self, items: list[Any], named: dict[str, Any]) -> Any:
        if not items:
            raise self.fault("structure() is empty")
        extents = named.get(".Dim", named.get("dim"))
        if extents is None:  # a factor or a named vector: the numbers are what Stan takes
            return items[0]
        if isinstance(items[0], tuple) or isinstance(extents, tuple):
            raise self.fault("a list cannot have dimensions")
        flat, shape = np.ravel(items[0]), np.ravel(extents).tolist()
        whole = len(shape) <= limits.DATA_NESTING and all(
            isinstance(n, int | float) and 0 <= n <= limits.NUMBERS and n % 1 == 0 for n in shape
        )
        if not whole or math.prod(shape) != flat.size or math.prod(n or 1 for n in shape) > 1e12:
            raise self.fault(f"{flat.size} values do not fill the dimensions {shape[:10]}")
        return flat.reshape([int(n) for n in shape], order="F").view(Dumped)
