"""The Stan functions of `library/`, each as one line that can join a program.

A definition stands in for the function of Stan that has its name without the prefix. The rest are
helpers. None calls its own name, because stanli cannot run what stanc makes of that.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from itertools import product
from typing import NamedTuple

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.syntax import Node

PREFIX = "stanslr_"
AS_VECTORS = f"{PREFIX}reals"

_SCALAR_DRAWS = "scalar_draws.stan"
_CONTAINER = {"real": "vector", "int": "array[] int"}
_AS_VECTOR = {
    **dict.fromkeys(("row_vector", "array[] real", "array[] int"), "vector"),
    "array[] row_vector": "array[] vector",
}
# These are written for vectors alone, and Stan takes any container at these positions.
_ANY_CONTAINER = {
    **dict.fromkeys(("norm1", "norm2", "quantile"), (0,)),
    **dict.fromkeys(("multi_normal_rng", "multi_normal_cholesky_rng"), (0,)),
    **dict.fromkeys(("multi_student_t_rng", "multi_student_t_cholesky_rng"), (1,)),
    **dict.fromkeys(("distance", "log_mix"), (0, 1)),
}


class Definition(NamedTuple):
    text: str  # every overload
    needs: frozenset[str]
    as_vectors: tuple[int, ...]  # the arguments that a call must pass through `AS_VECTORS`
    overloads: frozenset[tuple[str, ...]]  # the types of the arguments of each

    def accepts(self, types: Sequence[str]) -> bool:
        given = [_AS_VECTOR.get(t, t) if i in self.as_vectors else t for i, t in enumerate(types)]
        return any(
            all(wanted in (t, t.replace("int", "real")) for wanted, t in zip(o, given, strict=True))
            for o in self.overloads
            if len(o) == len(given)
        )


@cache
def library() -> dict[str, tuple[str, str]]:
    """The name and text of each function's file. Parsing them all would slow every load."""
    found = {}
    for file in files(__package__).joinpath("library").iterdir():
        text = file.read_text("utf-8")
        for name in re.findall(rf"^  \w[^(\n]* ({PREFIX}\w+)\(", text, re.MULTILINE):
            found[name] = file.name, text
    return found


@cache
def definition(name: str) -> Definition:
    file, code = library()[name]
    tree = parse(code)
    overloads = tree.functions[name]
    called = {density_name(n.text) for f in overloads for n in f.walk() if n.kind == "call"}
    needs = frozenset(called & library().keys())
    text = " ".join(map(Editor(tree).text, overloads))
    if file == _SCALAR_DRAWS:
        return _vectorized(overloads[0], text, needs)
    types = frozenset(
        tuple(tree.source(argument.children[0]) for argument in overload.children[1:-1])
        for overload in overloads
    )
    return Definition(text, needs, _ANY_CONTAINER.get(name.removeprefix(PREFIX), ()), types)


def density_name(called: str) -> str:
    """A density is defined under one name and called under two."""
    return called.replace("_lupdf", "_lpdf").replace("_lupmf", "_lpmf")


def definitions_for(names: Iterable[str]) -> str:
    """These functions and all that they call."""
    needed = set(names)
    while more := {n for name in needed for n in definition(name).needs} - needed:
        needed |= more
    return " ".join(definition(name).text for name in sorted(needed))


def _vectorized(scalar: Node, text: str, needs: frozenset[str]) -> Definition:
    """An overload for each choice of numbers and containers, all calling the scalar function."""
    types = [argument.children[0].text for argument in scalar.children[1:-1]]
    one = f"{PREFIX}one_{scalar.text.removeprefix(PREFIX)}"
    overloads = [
        _overload(scalar, one, list(zip(types, is_container, strict=True)))
        for is_container in product((False, True), repeat=len(types))
    ]
    reals = tuple(i for i, kind in enumerate(types) if kind == "real")
    accepted = frozenset(product(*((kind, _CONTAINER[kind]) for kind in types)))
    text = " ".join([text.replace(scalar.text, one), *overloads])
    return Definition(text, needs, reals, accepted)


def _overload(scalar: Node, one: str, arguments: list[tuple[str, bool]]) -> str:
    name, result = scalar.text, scalar.children[0].text
    declared = ", ".join(
        f"{_CONTAINER[kind] if many else kind} x{i}" for i, (kind, many) in enumerate(arguments)
    )
    elements = ", ".join(f"x{i}{'[n]' * many}" for i, (_, many) in enumerate(arguments))
    sizes = [f"size(x{i})" for i, (_, many) in enumerate(arguments) if many]
    if not sizes:
        return f"{result} {name}({declared}) {{ return {one}({elements}); }}"
    message = f"{name.removeprefix(PREFIX)}: the arguments must match in size"
    checks = "".join(f'if ({size} != {sizes[0]}) reject("{message}"); ' for size in sizes[1:])
    return (
        f"array[] {result} {name}({declared}) {{ {checks}array[{sizes[0]}] {result} y; "
        f"for (n in 1:{sizes[0]}) y[n] = {one}({elements}); return y; }}"
    )
