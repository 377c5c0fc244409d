import pickle

import pytest

from stanslr.errors import FitError, InputError
from stanslr.inputs import limits
from stanslr.inputs.program import Program, read_program
from stanslr.language.outline import read_outline
from stanslr.targets.load import load_target

CODE = "// café\nparameters {\n  real x;\n}\nmodel {\n  x ~ normal(0, 1);\n}\n"


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.stan").write_text(text, encoding="utf-8")
    return folder / "main.stan"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_code(tmp_path, encoding, end):
    path = tmp_path / "1 modèle.STAN"
    path.write_bytes(CODE.replace("\n", end).encode(encoding))
    assert read_program(path).code == CODE


def test_includes_are_expanded_in_every_spelling_but_not_in_comments(tmp_path):
    main = write(
        tmp_path,
        main='parameters {\n#include a.stan\n  #include "b c.stan"\n#include <d.stan>\n}\n'
        '// #include none.stan\n/* #include none.stan */ model { print("#include none"); }',
        a="real a; // no line end",
        d="real d;",
        **{"b c": "real b;"},
    )
    program = pickle.loads(pickle.dumps(read_program(main)))
    assert load_target(program, backend="embedded").column_names() == ("a", "b", "d")


def test_include_paths_come_before_the_programs_folder(tmp_path):
    (tmp_path / "lib").mkdir()
    main = write(tmp_path, main="#include a.stan", a="// beside")
    write(tmp_path / "lib", a="// library")
    assert "beside" in read_program(main).code
    assert "library" in read_program(main, [tmp_path / "lib"]).code


@pytest.mark.parametrize(
    ("inner", "last", "place"),
    [
        ("real a;\nreal b c;", "", r"inner\.stan, line 2"),
        ("real a;\n\n", "a ~;", r"main\.stan, line 5"),
    ],
)
def test_a_syntax_error_names_the_users_file_and_line(tmp_path, inner, last, place):
    main = write(
        tmp_path, main=f"parameters {{\n#include inner.stan\n}}\nmodel {{\n{last}}}", inner=inner
    )
    with pytest.raises(InputError, match=place + ": syntax error"):
        load_target(read_program(main), backend="embedded")


def test_a_syntax_error_is_reported_before_missing_data(load):
    with pytest.raises(InputError, match="syntax error"):
        load("data { int N } model { }")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"main": "\n#include gone.stan"}, "line 2: the included file gone.stan was not found"),
        ({"main": "#include a.stan", "a": "#include main.stan"}, "includes itself"),
        (
            {"main": "#include 0.stan"} | {str(i): f"#include {i + 1}.stan" for i in range(40)},
            "32 deep",
        ),
        (
            {"main": "#include 0.stan", "25": ""}
            | {str(i): f"#include {i + 1}.stan\n" * 2 for i in range(25)},
            "2000 in all",
        ),
        ({"main": "model { target += " + "(" * 10**5}, "nested past the limit"),
        ({"main": "model { target += " + "1+" * 10**5}, "5000 operators"),
        ({"main": "model {\n target += \u22121; }"}, r"line 2: .*U\+2212"),
        ({"main": "\x1f\x08\0\0\0\0"}, "not a text file"),
        ({}, "does not exist"),
        ({"main": "\n"}, "is empty"),
    ],
)
def test_a_program_that_cannot_be_read_says_why(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_program(write(tmp_path, **files))


def test_an_oversized_program_and_a_folder_are_refused(tmp_path):
    with (tmp_path / "big.stan").open("wb") as file:
        file.truncate(limits.PROGRAM_BYTES + 1)
    with pytest.raises(InputError, match="limit of 10 MB"):
        read_program(tmp_path / "big.stan")
    with pytest.raises(InputError, match="cannot be read"):
        read_program(tmp_path)


@pytest.mark.parametrize(
    "code",
    [
        "parameters { complex z; }",
        "parameters { tuple(real, real) t; }",
        "parameters { vector[3] x; } model { int n = 2 + (x[1] > 9); target += head(x, n); }",
    ],
)
def test_what_the_embedded_backend_cannot_run_names_the_compiled_one(load, code):
    with pytest.raises(FitError, match=r'valid Stan.*backend="compiled"'):
        load(code)


def test_the_outline_finds_top_level_declarations_only():
    code = """
    data { int<lower=0> N, K; array[N, 2] matrix<lower=(N > 1)>[K, N - 1] m; cov_matrix[K] S;
           array[2] tuple(real<lower=0>, array[3] vector[N]) t; }
    generated quantities { array[2] int a = {1, 2}, b; for (i in 1:2) { real no; }
                           if (N > 1) a[1] = 2; else { int never; } vector[max(a)] c; }
    """
    declared = read_outline(Program.from_code(code).code).declared("data", "generated quantities")
    assert {d.name: d.shape({"N": 5, "K": 3}) for d in declared} == {
        **{"N": (), "K": (), "m": (5, 2, 3, 4), "S": (3, 3), "t": (2,)},
        **{"a": (2,), "b": (2,), "c": (None,)},
    }
    assert [m.extents for m in declared[4].members] == [(), ("3", "N")]


def test_a_string_of_code_is_a_program_and_includes_from_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, inner="real b;")
    assert read_program("parameters { real a; }").source == "parameters { real a; }"
    program = read_program("parameters {\n#include inner.stan\n}")
    assert load_target(program, backend="embedded").column_names() == ("b",)


@pytest.mark.parametrize("path", ["model{i}.stan", "data {1}/main.stan", "missing"])
def test_a_path_with_braces_is_not_taken_for_code(path):
    with pytest.raises(InputError, match="does not exist"):
        read_program(path)
