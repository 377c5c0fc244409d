"""The places where a call can stand. stanli has other code for each, so each gets a program."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.differential.sweep.domains import FUNCTIONS
from benchmarks.differential.sweep.signatures import Signature
from benchmarks.differential.sweep.trials import OFFSETS, arguments, call
from stanslr.language.syntax import BLOCKS

_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/ %/%",
    "mdivide_right": "/",
    "modulus": "%",
    "mdivide_left": "\\",
    "elt_multiply": ".*",
    "elt_divide": "./",
    "pow": "^ .^",
    "plus": "+",
    "minus": "-",
    "logical_negation": "!",
    "transpose": "'",
    "logical_or": "||",
    "logical_and": "&&",
    "logical_eq": "==",
    "logical_neq": "!=",
    "logical_lt": "<",
    "logical_lte": "<=",
    "logical_gt": ">",
    "logical_gte": ">=",
}


@dataclass(frozen=True)
class Place:
    block: str  # or "branch", for one on parameters in the model
    varying: tuple[int, ...]  # the arguments that are parameters
    spelling: str = "call"  # or "tilde", or an operator

    def __str__(self) -> str:
        return f"{self.block}, {self.spelling}, parameters {list(self.varying)}"


def places(signature: Signature) -> Iterator[Place]:
    name = signature.name
    every = tuple(i for i, argument in enumerate(arguments(signature)) if argument.can_vary)
    if name.endswith("_rng"):
        yield from dict.fromkeys(Place("generated quantities", v) for v in (every, ()))
        return
    subsets = dict.fromkeys([every, every[1:], *((i,) for i in every[:3]), ()])
    if name.endswith("_jacobian"):
        yield from (Place("transformed parameters", varying) for varying in subsets)
        return
    yield from (Place("model", varying) for varying in subsets)
    yield from dict.fromkeys(Place("branch", varying) for varying in (every, every[1:] or every))
    yield from (Place("transformed data", ()), Place("generated quantities", every))
    if name.endswith(("_lpdf", "_lpmf")):
        yield from dict.fromkeys(Place("model", v, "tilde") for v in (every, every[1:] or every))
    for symbol in _OPERATORS.get(name, "").split():
        if _has_operator(signature, symbol):
            yield from (
                Place(b, every, symbol) for b in ("model", "branch", "generated quantities")
            )
            yield Place("transformed data", (), symbol)


def _has_operator(signature: Signature, symbol: str) -> bool:
    if signature.name == "pow":
        return (symbol == "^") == all(a.rank == 0 for a in signature.arguments)
    is_integer = signature.result.leaf == "int"
    return (symbol != "%/%" or is_integer) and not any(a.depth for a in signature.arguments)


def offset(signature: Signature) -> int:
    """Of the parameters. A load tries points near zero, where these gradients take minutes."""
    return 8 if re.fullmatch("beta_neg_binomial_l?c?cdf", signature.name) else 0


def program(signature: Signature, place: Place, values: list[np.ndarray], shape: list[int]) -> str:
    """Its density, or its last output, is the weighted sum of the result."""
    listed = arguments(signature)
    declared = {
        i: f"{argument.type.sized(value.shape)} x{i};"
        for i, (argument, value) in enumerate(zip(listed, values, strict=True))
        if not argument.function
    }
    for i in place.varying if offset(signature) else ():
        declared[i] = re.sub("real|vector", rf"\g<0><offset={offset(signature)}>", declared[i])
    texts = [argument.function or f"x{i}" for i, argument in enumerate(listed)]
    terms = [
        f"{np.prod(1 / (np.add(index, 1) + OFFSETS[: len(shape)][::-1])).item()!r} * r"
        + f"{[i + 1 for i in index]}" * bool(index)
        for index in np.ndindex(*shape)
    ]
    # stanli reads no expression that is nested some hundreds deep.
    sums = " + ".join(f"({' + '.join(terms[i : i + 30])})" for i in range(0, len(terms), 30))
    result = _spelled(signature.name, place, texts)
    body = f"{{ {signature.result.sized(shape)} r = {result}; t = {sums}; }}"
    if not terms:
        body = f"{{ t = num_elements({result}); }}"
    blocks = {place.block: f"real t; {body}", "model": "target += t;"}
    if place.spelling == "tilde":
        blocks = {"model": f"{texts[0]} ~ {signature.name[:-5]}({', '.join(texts[1:])});"}
    elif place.block in ("model", "branch"):
        condition = "if (spare > -99)" * (place.block == "branch")
        blocks = {"model": f"real t = 0; {condition} {body} target += t;"}
    elif place.block == "generated quantities":
        del blocks["model"]
    blocks["functions"] = " ".join(FUNCTIONS[a.function] for a in listed if a.function)
    blocks["data"] = " ".join(text for i, text in declared.items() if i not in place.varying)
    blocks["parameters"] = " ".join(["real spare;", *(declared[i] for i in place.varying)])
    return "\n".join(f"{name} {{ {blocks[name]} }}" for name in BLOCKS if blocks.get(name))


def _spelled(name: str, place: Place, texts: list[str]) -> str:
    if place.spelling in ("call", "tilde"):
        return call(name, texts)
    if len(texts) == 2:
        return f" {place.spelling} ".join(texts)
    return f"{texts[0]}'" if place.spelling == "'" else place.spelling + texts[0]
