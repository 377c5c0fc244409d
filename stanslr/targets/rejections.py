"""What the message of a rejected point says about how far off it was."""

import math
import re
from dataclasses import dataclass

_NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"
_VALUE = re.compile(rf"(?<![\w\[,.])(?<!line ){_NUMBER}|-?\b(?:inf|nan)\b")
_CHECK = re.compile(rf"(?:is|=) ({_NUMBER}), but (?:must|should) be ([^;(]*(?:\([^)]*\))?)")


@dataclass(frozen=True)
class Rejection:
    check: str  # the message without its values, which is the same at each failure of one check
    numbers: tuple[float, ...]
    miss: float | None  # the quantity less an allowed value, where Stan names both

    @classmethod
    def read(cls, message: str) -> "Rejection":
        numbers = tuple(filter(math.isfinite, map(float, _VALUE.findall(message))))
        return cls(_VALUE.sub("#", message), numbers, _miss(message))


def _miss(message: str) -> float | None:
    if (check := _CHECK.search(message)) is None:
        return None
    value, rule = float(check[1]), check[2]
    bounds = [float(number) for number in re.findall(_NUMBER, rule)]
    if "interval" in rule and len(bounds) > 1:
        return value - (bounds[0] + bounds[1]) / 2
    bound = bounds[0] if bounds else 0.0
    margin = 1 + 1e-4 * abs(bound)  # more than the message's rounding
    if re.search("less|<", rule):
        return value - bound + margin
    return value - bound - margin if re.search("greater|>|positive|nonnegative", rule) else None
