"""Stan's signatures, and the choice of those to run."""

import random
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

_SIGNATURE = re.compile(r"(\w+)\((.*)\) => (.*)")
_FUNCTION_ARGUMENT = re.compile(r"^\(.*\) => (?:array\[,*\] )?\w+")
_LEAF_RANKS = {"vector": 1, "row_vector": 1, "matrix": 2}
_ALL_RUN = 13  # a group of no more signatures is not merely vectorized
_SAMPLED = 4
_DEEPEST = 2  # of the arrays in a sample

# stanc does not list the functions that take any number of arguments.
_SOLVED = "function, vector, real, array[] real"
_DAE = "function, vector, vector, real, array[] real"
_ADJOINT = "real, vector, real, vector, real, real, int, int, int, int, int"
VARIADIC = [
    *(
        f"ode_{method}{tol}({_SOLVED}{', real, real, int' * bool(tol)}, real) => array[] vector"
        for method in ("rk45", "ckrk", "adams", "bdf")
        for tol in ("", "_tol")
    ),
    f"ode_adjoint_tol_ctl({_SOLVED}, {_ADJOINT}, real) => array[] vector",
    f"dae({_DAE}, real) => array[] vector",
    f"dae_tol({_DAE}, real, real, int, real) => array[] vector",
    *(
        f"solve_{method}{tol}(function, vector{', real, real, int' * bool(tol)}, vector) => vector"
        for method in ("newton", "powell")
        for tol in ("", "_tol")
    ),
    "reduce_sum(function, array[] real, int, real) => real",
    "reduce_sum_static(function, array[] real, int, real) => real",
]


@dataclass(frozen=True, order=True)
class Type:
    depth: int  # of the array
    leaf: str

    @classmethod
    def read(cls, text: str) -> "Type":
        array, _, leaf = text.removeprefix("data ").rpartition(" ")
        return cls(array.count(",") + bool(array), leaf)

    def __str__(self) -> str:
        return f"array[{',' * (self.depth - 1)}] {self.leaf}" if self.depth else self.leaf

    @property
    def rank(self) -> int:
        return self.depth + _LEAF_RANKS.get(self.leaf, 0)

    def sized(self, extents: Iterable[object]) -> str:
        """As it is declared."""
        sizes = list(map(str, extents))
        outer, inner = ", ".join(sizes[: self.depth]), ", ".join(sizes[self.depth :])
        return f"array[{outer}] " * bool(outer) + self.leaf + f"[{inner}]" * bool(inner)


@dataclass(frozen=True, order=True)
class Signature:
    name: str
    arguments: tuple[Type, ...]
    result: Type

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(str, self.arguments))})"

    @property
    def group(self) -> tuple[str, int, bool]:
        """Within a large group, signatures differ only in how they are vectorized."""
        return self.name, len(self.arguments), self.result.leaf == "int"


def read_signatures(listing: str) -> tuple[list[Signature], list[str]]:
    """Those of real and integer types, and the function's name for each of the others."""
    signatures, others = [], []
    for line in [*listing.splitlines(), *VARIADIC]:
        name, arguments, result = _SIGNATURE.fullmatch(line).groups()
        if "complex" in line or "tuple" in line:
            others.append(name)
        else:
            texts = _FUNCTION_ARGUMENT.sub("function", arguments).split(", ")
            types = tuple(Type.read(text) for text in texts if text)
            signatures.append(Signature(name, types, Type.read(result)))
    return sorted(set(signatures)), others


def chosen(signatures: Iterable[Signature]) -> dict[Signature, bool]:
    """All of a small group, and a seeded sample of a large one.

    Each is given with whether to try it thoroughly. In a sample, only the plainest two are.
    """
    found = {}
    for key, members in groupby(sorted(signatures, key=lambda s: (s.group, s)), lambda s: s.group):
        shallow = [s for s in members if all(a.depth <= _DEEPEST for a in s.arguments)]
        if len(shallow) <= _ALL_RUN:
            found |= dict.fromkeys(shallow, True)
        else:
            found |= {s: i < 2 for i, s in enumerate(_sample(shallow, random.Random(str(key))))}
    return found


def _sample(group: list[Signature], rng: random.Random) -> list[Signature]:
    """The plainest two, and then whichever puts most types in places where they have not been."""
    # For many elementwise functions, Stan's own C++ does not compile on a table of integers.
    group = [s for s in group if s.arguments != (Type(2, "int"),) or s.result.leaf == "int"]
    rng.shuffle(group)
    plainest = ({"real": 2, "int": 1}, {"vector": 2, "array[] int": 1})
    sample = [
        max(group, key=lambda s: sum(w.get(str(a), 0) for a in s.arguments)) for w in plainest
    ]
    while len(sample) < _SAMPLED:
        seen = {place for s in sample for place in enumerate(s.arguments)}
        best = max(group, key=lambda s: len(set(enumerate(s.arguments)) - seen))
        if seen.issuperset(enumerate(best.arguments)):
            break
        sample.append(best)
    return list(dict.fromkeys(sample))
