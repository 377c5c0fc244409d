"""The values at which a signature is tried."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.differential.sweep.domains import domains
from benchmarks.differential.sweep.signatures import Signature, Type
from stanslr.language.builtins import CONDITIONAL_SUFFIXES

# A result is compared as one sum. An element's weight has a factor of 1 / (index + offset) for each
# axis, with these offsets from the last axis on.
OFFSETS = (0.3, 1.7, 0.55, 2.9, 1.15, 3.4, 4.1)
_ORDINARY = {"N": 3, "M": 2, "L": 4}
_EDGES = (0.0, -0.7, 7.3)  # on the edge of most domains, or beyond one of their ends
# The range of each kind of number as a real, and as an integer.
_RANGES = {
    "positive": ((0.4, 2.4), (1, 3)),
    "signed": ((-1.5, 1.5), (-2, 2)),
    "wide": ((-9, 9), (-9, 9)),
    "large": ((3.2, 5), (4, 6)),
    "small": ((0.3, 0.9), (1, 2)),
    "tiny": ((0.05, 0.15), (0, 0)),
    "unit": ((0.25, 0.75), (0, 0)),
    "half": ((0.25, 0.75), (1, 1)),
    "negative": ((-2, -0.2), (-3, -1)),
    "negative_large": ((-5, -3), (-5, -3)),
    "branch": ((-0.35, -0.05), (0, 0)),
    "binary": ((0, 1), (0, 1)),
    "zero": ((0, 0), (0, 0)),
    "one": ((1, 1), (1, 1)),
    "minus_one": ((-1, -1), (-1, -1)),
    "tolerance": ((1e-10, 1e-10), (0, 0)),
}


@dataclass(frozen=True)
class Argument:
    type: Type
    domain: str

    @property
    def kind(self) -> str:
        return self.domain.removeprefix("data.").partition(":")[0]

    @property
    def function(self) -> str | None:
        return self.domain[1:] if self.domain.startswith("@") else None

    @property
    def can_vary(self) -> bool:
        """Whether it may be a parameter."""
        return self.type.leaf != "int" and not self.domain.startswith(("data.", "=", "@"))

    @property
    def sizes(self) -> list[str]:
        rank, leaf_rank = self.type.rank, self.type.rank - self.type.depth
        listed = [
            option.split(",") for option in self.domain.partition(":")[2].split("|") if option
        ]
        options = {len(option): option for option in listed}
        if inner := options.get(rank) or options.get(leaf_rank):
            return ["L", "M"][2 - rank + len(inner) :] + inner
        return ["2", "L", "M", "N"][4 - rank :]


@dataclass(frozen=True)
class Trial:
    """Arguments of one shape. Each point after the first has one number moved to an edge."""

    shape: str
    points: list[list[np.ndarray]]


def arguments(signature: Signature) -> list[Argument]:
    types = signature.arguments
    return list(map(Argument, types, domains(signature.name, len(types))))


def call(name: str, texts: list[str]) -> str:
    if name.endswith(CONDITIONAL_SUFFIXES):
        return f"{name}({texts[0]} | {', '.join(texts[1:])})"
    return f"{name}({', '.join(texts)})"


def trials(signature: Signature) -> Iterator[Trial]:
    listed = arguments(signature)
    text = " ".join(" ".join(a.sizes) + a.domain * a.domain.startswith("=") for a in listed)
    shapes = {"ordinary": _ORDINARY}
    if letters := [letter for letter in _ORDINARY if letter in text]:
        shapes["one element"] = dict.fromkeys(_ORDINARY, 1)
        shapes |= {f"empty {letter}": _ORDINARY | {letter: 0} for letter in letters}
    for shape, sizes in shapes.items():
        rng = np.random.default_rng(zlib.crc32(str(signature).encode()))
        if any(eval(n, {}, sizes) < 0 for a in listed for n in a.sizes):
            continue
        values = [_values(argument, sizes, rng) for argument in listed]
        yield Trial(shape, [values, *(_edges(signature, values) if shape == "ordinary" else ())])
        containers = [i for i, value in enumerate(values) if value.ndim]
        if shape == "ordinary" and len(containers) > 1:
            last = containers[-1]
            yield Trial("unequal", [[*values[:last], values[last][:1], *values[last + 1 :]]])


def is_plain(signature: Signature) -> bool:
    """Whether it is more than another signature with other containers. These are tried harder."""
    types = signature.arguments
    is_nested = len(types) < 3 and any(a.depth and a.rank > 1 for a in types)
    return not is_nested and all(a.leaf != "row_vector" for a in types)


def _edges(signature: Signature, values: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
    if signature.name.endswith("_rng") or not is_plain(signature):
        return
    for i, argument in enumerate(arguments(signature)):
        for edge in _EDGES if argument.can_vary else ():
            moved = values[i].copy()
            moved.flat[-1] = edge
            yield [*values[:i], moved, *values[i + 1 :]]


def _values(argument: Argument, sizes: dict[str, int], rng: np.random.Generator) -> np.ndarray:
    kind, is_integer = argument.kind, argument.type.leaf == "int"
    if argument.function:
        return np.array(0)
    shape = tuple(eval(n, {}, sizes) for n in argument.sizes)
    if kind.startswith("="):
        return np.full(shape, eval(kind[1:], {}, sizes), int if is_integer else float)
    if kind in _RANGES:
        low, high = _RANGES[kind][is_integer]
        drawn = rng.integers(low, high + 1, shape) if is_integer else rng.uniform(low, high, shape)
        return np.asarray(drawn)
    if kind == "category":
        return np.asarray(rng.integers(1, max(sizes["N"], 1) + 1, shape))
    if kind == "columns":
        return np.tile(np.arange(1, sizes["N"] + 1), sizes["M"])
    if kind == "starts":
        return 1 + sizes["N"] * np.arange(shape[0])
    x = rng.uniform(0.3, 1.2, shape)
    return _structured(kind, x, argument.type.leaf == "matrix") if x.size else x


def _structured(kind: str, x: np.ndarray, is_matrix: bool) -> np.ndarray:
    if kind == "ordered":
        return x.cumsum(axis=-1)
    if kind == "sparse":
        return x * (np.arange(x.size).reshape(x.shape) % 4 != 1)
    if kind in ("simplex", "simplex_columns"):
        return x / x.sum(axis=-1 if kind == "simplex" else -2, keepdims=True)
    if kind == "zero_sum":
        x = x - x.mean(axis=-1, keepdims=True)
        return x - x.mean(axis=-2, keepdims=True) if is_matrix else x
    if kind == "covariance" and not is_matrix:
        return x
    if is_matrix:
        x = np.tril(x)
    if kind.startswith("correlation") or kind == "direction":
        x = x / np.linalg.norm(x, axis=-1, keepdims=True)
    return x @ x.swapaxes(-1, -2) if kind in ("covariance", "correlation") else x


def flat(kind: Type, values: np.ndarray) -> np.ndarray:
    """In the order of Stan's unconstrained vector."""
    return (values.swapaxes(-1, -2) if kind.leaf == "matrix" else values).ravel()
