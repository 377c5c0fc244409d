"""Seeded properties of the parsers: they read what was written, and fail only on purpose."""

import json
import random

import numpy as np

from stanslr.errors import InputError
from stanslr.inputs.data import bind_data, read_data, to_json
from stanslr.inputs.program import Program
from stanslr.inputs.rdump import parse_rdump
from stanslr.language.outline import read_outline
from stanslr.targets.names import read_runs

ROUNDS = 1500
CODE = """data { int<lower=0> N; /* a */ array[N, 2] real<lower=0, upper=N> y, z; complex c;
  array[1] tuple(int, vector[2 * N - 2]) t; } // b
transformed data { int K = N + 1; print("}"); } parameters { cov_matrix[K] S; }"""
JSON = '{"N": 2, "y": [[1, 2.5], [Inf, "NaN"]], "z": [[1e3, true], [0, 1]], "c": [1, 2], "t": [{"1": 1, "2": [1, 2]}]}'  # noqa: E501
RDUMP = """N <- 2L\ny <- structure(c(1, 2.5, Inf, NaN), .Dim = c(2L, 2L))\nc <- c(1, 2) # c
"z" <- structure(1:4, dim = c(2, 2), x = "a")\nt <- list(list(1, double(2)))"""
PIECES = [
    *"{}[]()<>,;:=\"'`#\\-+*.eL0 \né",
    "NA",
    "null",
    "c(",
    "list(",
    "1e999",
    "tuple(",
    "array[",
]


def mutations(text, seed):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        mutated = text
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(mutated)), rng.randrange(len(text))
            piece = rng.choice([rng.choice(PIECES), "", text[other : other + rng.randint(1, 9)]])
            mutated = mutated[:at] + piece + mutated[at + rng.randint(0, 4) :]
        yield mutated


def accepted(read, texts):
    count = 0
    for text in texts:
        try:
            json.loads(read(text).json)
            count += 1
        except InputError:
            pass
    return count


def test_damaged_json_is_read_or_refused():
    def read(text):
        return bind_data(read_outline(CODE), read_data("{" + text))

    assert 0 < accepted(read, mutations(JSON[1:], 1)) < ROUNDS


def test_damaged_r_dump_is_read_or_refused():
    def read(text):
        return bind_data(read_outline(CODE), parse_rdump(text, "data"))

    assert 0 < accepted(read, mutations(RDUMP, 2)) < ROUNDS


def test_damaged_programs_are_read_or_refused():
    def read(text):
        return bind_data(read_outline(Program.from_code(text).code), read_data(JSON))

    assert 0 < accepted(read, mutations(CODE, 3)) < ROUNDS


def test_random_bytes_are_refused(tmp_path):
    rng, path = random.Random(4), tmp_path / "data.json"

    def read(raw):
        path.write_bytes(raw)
        return bind_data(read_outline(CODE), read_data(path))

    marks = [b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf", b"{\0", b"\xff\xfe\0\0"]
    assert (
        accepted(read, (rng.choice(marks) + rng.randbytes(rng.randrange(9)) for _ in range(300)))
        == 0
    )


def test_arrays_survive_both_formats_exactly():
    rng = np.random.default_rng(5)
    for _ in range(100):
        shape = tuple(rng.integers(1, 4, size=rng.integers(1, 4)))
        array = rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, size=shape)
        numbers = ", ".join(map(repr, array.ravel("F").tolist()))
        dump = f"a <- structure(c({numbers}), .Dim = c({', '.join(map(str, shape))}))"
        np.testing.assert_array_equal(parse_rdump(dump, "data")["a"], array, strict=True)
        np.testing.assert_array_equal(read_data(to_json({"a": array}))["a"], array)


def test_names_that_begin_alike_stay_apart():
    runs = read_runs("a.1,a.2,a1,a_b.1.1,ab.real,ab.imag,t.1:1,t.1:2.1,t.2:1,t.2:2.1")
    assert {name: (run.shape, run.columns) for name, run in runs.items()} == {
        "a": ((2,), ("a[1]", "a[2]")),
        "a1": ((), ("a1",)),
        "a_b": ((1, 1), ("a_b[1,1]",)),
        "ab": ((), ("ab[real]", "ab[imag]")),
        "t": ((2,), ("t[1].1", "t[1].2[1]", "t[2].1", "t[2].2[1]")),
    }
