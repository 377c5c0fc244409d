import json
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from stanslr.errors import InputError
from stanslr.inputs import limits
from stanslr.inputs.data import bind_data, read_data, to_json
from stanslr.language.outline import read_outline

DATA = "data { int N; array[N] int k; vector[N] y; matrix[N, 3] X; }"
CLEAN = {"N": 2, "k": [1, 0], "y": [1.0, 2.0], "X": [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]}
RDUMP = """# saved by R
N <- 2L
"k" <-
c(TRUE, FALSE)
y <- 1:2; site <- c("a, b", "c")
`X` <- structure(c(1, 4, 2, 5, 3e+00, 6.), .Dim = 2:3, .Dimnames = list(NULL, c("a", "b", "c")))
"""


def bound(data, code=DATA):
    return bind_data(read_outline(code), read_data(data)).json


@pytest.mark.parametrize(
    "change",
    [
        {"N": 2.0, "k": [1.0, 0.0], "y": [1, 2]},
        {"N": np.int8(2), "k": np.array([True, False]), "y": np.float32([1, 2])},
        {"N": np.array(2), "k": (True, False), "y": range(1, 3)},
        {"N": [2], "y": [[1], [2]], "X": np.asfortranarray(CLEAN["X"])},
        {"y": [Decimal(1), np.float16(2)], "X": [np.arange(1, 4), range(4, 7)]},
        {"y": np.ma.array([1, 2]), "k": np.array([1, 0], dtype=object)},
        {"note": "text", "ragged": [[1], [2, 3]], "nothing": None, "thing": object(), 7: 1},
    ],
)
def test_python_values_give_the_same_json(change):
    assert bound(CLEAN | change) == json.dumps(CLEAN, separators=(",", ":"))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_data_frames(library):
    frames = pytest.importorskip(library)
    table = frames.DataFrame({"k": [True, False], "y": [1, 2], "s": ["a", "b"]})
    x = frames.DataFrame({"a": [1, 4], "b": [2.0, 5.0], "c": [3, 6]})
    assert bound({"N": 2, "k": table["k"], "y": table["y"], "X": x}) == bound(CLEAN)
    assert bound(table, "data { vector[2] y; }") == '{"y":[1.0,2.0]}'
    with pytest.raises(InputError, match=r"y\[2\] is missing"):
        bound(CLEAN | {"y": frames.Series([1.0, None])})
    with pytest.raises(InputError, match=r"X\[2,3\] is missing"):
        bound(CLEAN | {"X": frames.DataFrame({"a": [1, 4], "b": [2, 5], "c": [3, None]})})


def test_pandas_own_types():
    pd = pytest.importorskip("pandas")
    assert bound(CLEAN | {"k": pd.Series([1, 0], dtype="Int64", index=[9, 3])}) == bound(CLEAN)
    for dtype in ("Int64", "boolean", "category"):
        with pytest.raises(InputError, match=r"k\[2\] is missing"):
            bound(CLEAN | {"k": pd.Series([1, None], dtype=dtype)})
    with pytest.raises(InputError, match=r"y\[1\] is the text '2020"):
        bound(CLEAN | {"y": pd.Series(pd.to_datetime(["2020-01-01", "2020-01-02"]))})
    expects_nan = DATA + "transformed data { int gap = is_nan(y[2]); }"
    assert '"NaN"' in bound(CLEAN | {"y": pd.Series([1.0, None])}, expects_nan)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("1 données.JSON", json.dumps(CLEAN | {"é": "é"}, indent=1, ensure_ascii=False)),
        ("data.R", RDUMP),
        ("data.txt", RDUMP),
    ],
)
def test_files_as_people_save_them(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert bound(str(tmp_path / name)) == bound(CLEAN)


def test_every_spelling_of_infinity_and_nan_reaches_the_program(load):
    text = '{"y": [Inf, +Inf, Infinity, "inf", "+Inf", -Inf, -Infinity, "-infinity", NaN, "NaN"]}'
    text = text.replace("]", ", -NaN]")
    target = load("data { vector[11] y; } generated quantities { vector[11] z = y; }", text)
    expected = [np.inf] * 5 + [-np.inf] * 3 + [np.nan] * 3
    np.testing.assert_array_equal(target.constrain(np.empty((1, 0)), 1)[0], expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, None]}, r"y\[2\] is missing"),
        ({"y": [1, "NA"]}, r"y\[2\] is missing"),
        ({"y": np.ma.array([1, 2], mask=[0, 1])}, r"y\[2\] is missing"),
        ({"k": [np.nan, 1]}, r"k\[1\] is missing"),
        ({"X": [[1, 2, 3], [4, None, 6]]}, r"X\[2,2\] is missing"),
        ({"k": [1, 0.5]}, r"k\[2\] is 0.5, but is declared int"),
        ({"k": [1, 2**31]}, "32 bits"),
        ({"k": [1, np.inf]}, "32 bits"),
        ({"y": [1, 10**400]}, "too large"),
        ({"y": [1, "2,5"]}, r"y\[2\] is the text '2,5'"),
        ({"y": [1, 2j]}, "complex"),
        ({"y": {1, 2}}, "y is a set"),
        ({"y": [1, 2, 3]}, "y must be of size 2, but is of size 3"),
        ({"N": [2, 2]}, "N must be a single number"),
        ({"N": -1}, "negative size"),
        ({"X": np.ones((3, 2))}, "Transpose"),
        ({"X": np.ones(6)}, "X must be of size 2 x 3, but is of size 6"),
        ({"X": [[1, 2, 3], [4, 5]]}, r"X is ragged: X\[2\]"),
        ({"y": range(10**12)}, "the limit is"),
        ({"X": [[0] * 10**5] * 10**5}, "the limit is"),
        ({"X": np.broadcast_to(0.0, (10**6, 10**6))}, "the limit is"),
    ],
)
def test_a_bad_value_is_named(load, change, message):
    with pytest.raises(InputError, match="Data for model: .*" + message):
        load(DATA, CLEAN | change)


def test_absent_variables_are_listed_with_the_likely_typo(load):
    with pytest.raises(InputError, match=r"no value is given for y, X\. Is 'Y' meant"):
        load(DATA, {"N": 2, "k": [1, 0], "Y": [1, 2]})


def test_empty_data_may_be_left_out_or_written_flat(load):
    assert load(DATA, {"N": 0}).data_json == load(DATA, {"N": 0, "k": [], "X": []}).data_json


def test_a_transposed_matrix_is_caught_whatever_sizes_it(load):
    code = "data { array[2] int n; matrix[n[1], max(n)] X; }"
    load(code, {"n": [2, 3], "X": np.ones((2, 3))})
    with pytest.raises(InputError, match="X must have size 2 in dimension 1, but has size 3"):
        load(code, {"n": [2, 3], "X": np.ones((3, 2))})


def test_broken_bounds_and_indices_name_the_element(load):
    with pytest.raises(InputError, match=r"g\[2\] is 0, but must be greater"):
        load("data { array[2] int<lower=1> g; }", {"g": [1, 0]})
    code = "data { array[2] int g; } parameters { vector[2] a; } model { a[g] ~ normal(0, 1); }"
    with pytest.raises(InputError, match=r"counts from 1.*g\[2\]"):
        load(code, {"g": [1, 0]})


def test_a_huge_variable_is_refused_before_it_is_made(load):
    code = "data { int N; }\ntransformed data { int K = 2 * N; }\nparameters { matrix[K, K] m; }"
    with pytest.raises(InputError, match=r"line 3: .* m holds 40,000,000,000 numbers"):
        load(code, {"N": 10**5})


def test_complex_numbers_in_an_r_dump_are_neighbouring_pairs(tmp_path):
    (path := tmp_path / "data.R").write_text("z <- structure(1:8, .Dim = c(2, 2, 2))")
    found = bind_data(read_outline("data { complex_matrix[2, 2] z; }"), read_data(path))
    assert found.entries["z"].tolist() == [[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]]


def test_tuples_and_complex_numbers_are_written_as_stan_reads_them():
    code = "data { array[1] tuple(int, vector[2]) t; complex_vector[2] z; }"
    expected = {"t": [{"1": 1, "2": [2.0, 3.0]}], "z": [[1.0, 2.0], [3.0, 0.0]]}
    python = {"t": [(1, [2, 3])], "z": [1 + 2j, 3]}
    assert json.loads(bound(python, code)) == json.loads(bound(expected, code)) == expected
    assert json.loads(to_json(python)) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("d.json", '{"N": 2,\n "y": [1, 2,]}', r"d\.json, line 2, column \d+: not valid JSON"),
        ("d.json", '{"N": 2, "N": 3}', "N is given twice"),
        ("d.json", "[1, 2]", "one JSON object"),
        ("d.json", '{"N": ' + "[" * 10**5, "nested past"),
        ("d.json", '{"N": ' + "9" * 10**4 + "}", "too long"),
        ("d.csv", "y,x\n1,2\n", "Stan reads JSON"),
        ("d.R", "N <- 2\ny <- c(1, NA)\nk <- 0:1", r"y\[2\] is missing"),
        ("d.R", "N <- 2\ny <- rnorm(2)", "line 2: not valid R dump data"),
        ("d.R", "X <- structure(1:5, dim = c(2L, 3L))", "do not fill"),
        ("d.R", "y <- 1:99999999999", "over the limit"),
        ("d.R", "y <- " + "c(" * 10**4, "nested past"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_says_where(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        bound(tmp_path / name)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_files(tmp_path, save):
    path, unread = tmp_path / "data.npz", np.array([Path()], object)
    save(path, **CLEAN | {"X": np.asfortranarray(CLEAN["X"], ">f4")}, site=["a"], other=unread)
    assert bound(path.rename(tmp_path / "no suffix")) == bound(CLEAN)
    save(path, **CLEAN | {"y": np.array([1, None])})
    with pytest.raises(InputError, match="y holds Python objects"):
        bound(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"data\.npz cannot be read"):
        bound(path)


def test_an_npz_file_cannot_ask_for_more_memory_than_it_holds(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive, archive.open("y.npy", "w") as entry:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(entry, header)
    with pytest.raises(InputError, match="cut short"):
        bound(tmp_path / "d.npz")
    np.savez_compressed(tmp_path / "d.npz", y=np.zeros(300_000))
    monkeypatch.setattr(limits, "DATA_BYTES", 10**6)
    with pytest.raises(InputError, match="over 1 MB"):
        bound(tmp_path / "d.npz")


@pytest.mark.parametrize(
    ("declared", "data", "sizes"),
    [
        ("matrix[N, K] X;", {"X": np.ones((2, 3))}, (2, 3)),
        ("vector[N + K] a; array[2 * K - 1] int b;", {"a": range(7), "b": range(3)}, (5, 2)),
        ("vector[N * K] a;", {"a": range(6), "K": 3.0}, (2, 3)),
        ("vector[N] a; row_vector[K] b;", {"a": 5, "b": [[1], [2]]}, (1, 2)),
        ("array[N] cov_matrix[K] S;", {"S": [np.eye(2)] * 3}, (3, 2)),
        ("vector[N] a; vector[K] b; matrix[N, K] X;", {"a": [], "b": [1], "X": []}, (0, 1)),
        (
            "complex_vector[N] z; array[K] tuple(int, int) t;",
            {"z": [[1, 2]] * 3, "t": [(1, 2)]},
            (3, 1),
        ),
    ],
)
def test_a_size_with_one_answer_may_be_left_out(declared, data, sizes):
    found = json.loads(bound(data, f"data {{ int N, K; {declared} }}"))
    assert (found["N"], found["K"]) == sizes


@pytest.mark.parametrize(
    ("declared", "data", "message"),
    [
        ("vector[N + K] a;", {"a": range(7)}, r"for N, K\."),
        ("array[N] int<upper=K> g;", {"g": [1, 2]}, r"for K\."),
        ("matrix[N, K] X;", {"X": []}, r"for N, K\."),
        ("vector[2 * N] a;", {"a": range(3), "K": 1}, r"for N\."),
        ("vector[N * (3 - N)] a;", {"a": range(2), "K": 1}, r"for N\."),
        ("vector[N] a, b;", {"a": range(2), "b": range(3)}, "a makes it 2, but b makes it 3"),
    ],
)
def test_a_size_in_doubt_is_never_guessed(declared, data, message):
    with pytest.raises(InputError, match=message):
        bound(data, f"data {{ int N, K; {declared} }}")
