"""The reader gives up on what it cannot read, and never raises or hangs."""

import random
import re
from pathlib import Path

import pytest

from stanslr.language import MAX_CHARACTERS, read_declarations

PROGRAMS = sorted((Path(__file__).parents[2] / "stan_models").rglob("*.stan"))
ODD_TOKENS = [*"(){}[]<>|,;~?:'\"#\\\0é٣²", "/*", ".1", ".0", "1e999", "2i", "1_", "tuple", "T"]


def model(statements, functions=""):
    return f"functions {{ {functions} }} parameters {{ real a; }} model {{ {statements} }}"


def fanning_functions(depth):
    """Each calls the last twice with new arguments, so no result can be reused."""
    arguments = [f"x{i}" for i in range(depth)]
    signature = ", ".join(f"real {name}" for name in arguments)
    rest = ", ".join(arguments[1:])
    return f"real f0({signature}) {{ return x0; }}" + "".join(
        f"real f{i}({signature}) {{ return f{i - 1}({rest}, 0) + f{i - 1}({rest}, 1); }}"
        for i in range(1, depth)
    )


def all_parents_of_each_other(count):
    names = ", ".join(f"p{i}" for i in range(count))
    return f"parameters {{ real {names}; }} model {{ m = [{names}]; {'m ~ normal(m, m);' * 2000} }}"


UNREADABLE = {
    "crowded priors": all_parents_of_each_other(200),
    "empty": "",
    "prose": "not a program",
    "cut short": "parameters { real a; } model {",
    "open comment": "parameters { real a; " + "/* " * 50_000,
    "too long": model(" " * MAX_CHARACTERS),
    "parentheses": model("target += " + "(" * 5000 + "a" + ")" * 5000 + ";"),
    "signs": model("target += " + "-" * 5000 + "a;"),
    "braces": model("{" * 5000 + "}" * 5000),
    "tuples": model("tuple(" * 5000),
    "long product": model("target += a" + " * a" * 50_000 + ";"),
    "fanning calls": model(f"target += f29({', '.join('a' * 30)});", fanning_functions(30)),
}


@pytest.mark.parametrize("case", UNREADABLE)
def test_unreadable_source_gives_nothing(case):
    assert read_declarations(UNREADABLE[case]) == {}


@pytest.mark.parametrize(
    "statements",
    [
        "y ~ normal(a" + " + x * a" * 3000 + ", 1);",
        "if (n) y ~ normal(a, 1); else " * 500 + ";",
        "for (i in 1:2) " * 40 + "y ~ normal(a, 1);",
    ],
    ids=["long sum", "long chain of cases", "nested loops"],
)
def test_large_generated_programs_are_read(statements):
    assert read_declarations(model(statements))["a"].roles == {"location"}


def test_mutated_programs_give_consistent_declarations_or_none():
    rng = random.Random(1)
    sources = [re.findall(r"\w+|\S", re.sub("//.*", "", path.read_text())) for path in PROGRAMS]
    read = 0
    for _ in range(3000):
        tokens = list(rng.choice(sources))
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(tokens))
            donor = rng.choice([tokens, rng.choice(sources), ODD_TOKENS])
            tokens[at : at + rng.randint(0, 2)] = rng.sample(donor, rng.randint(0, 2))
        text = re.sub(r"(?<=\W) | (?=\W)", "", " ".join(tokens))
        found = read_declarations(text)
        read += bool(found)
        for name, declaration in found.items():
            assert set(declaration.parents) <= set(found)
            assert all(name in found[other].multiplies for other in declaration.multiplies)
    assert 300 < read < 2700
