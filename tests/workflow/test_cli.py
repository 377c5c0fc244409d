"""The `stanslr` command."""

import json
import sys

import numpy as np
import pytest

import stanslr
from stanslr.api import pipeline
from stanslr.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in a fresh folder; returns its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def inputs(normal):
    return [normal.program, "--data", normal.data, "--seed", 1]


def test_fit_writes_exactly_the_draws_of_the_python_interface(run, inputs, fit, tmp_path):
    status, out, err = run("fit", *inputs, "--output", "a b.csv", "--save", "fit", "--strict")
    assert (status, err) == (0, "")
    assert "verdict: good" in out
    assert (tmp_path / "a b.csv").read_text().startswith("mu,w.1,w.2,w.3,twice,")
    np.testing.assert_array_equal(np.loadtxt("a b.csv", delimiter=",", skiprows=1), fit.draws())
    np.testing.assert_array_equal(stanslr.load("fit").draws(), fit.draws())


def test_flags_reach_the_fit(run, inputs, model, tmp_path):
    (tmp_path / "inits.json").write_text(json.dumps({"mu": 40}))
    flags = "--draws 5 --keep mu,twice --keep w --inits inits.json --optimizer batch -q --save f"
    assert run("fit", *inputs, *flags.split()) == (0, "", "")
    keep = ["mu", "twice", "w"]
    expected = model.fit(seed=1, draws=5, keep=keep, inits={"mu": 40}, optimizer="batch")
    np.testing.assert_array_equal(stanslr.load("f").draws(), expected.draws())


def test_strict_fails_a_doubtful_fit_and_still_writes_it(run, inputs, doubtful, tmp_path):
    assert run("fit", *inputs)[0] == 0
    status, _, err = run("fit", *inputs, "--strict", "--quiet", "--output", "draws.csv")
    assert status == 3
    assert err.startswith("stanslr: warning: ")
    assert doubtful.message in err
    assert len((tmp_path / "draws.csv").read_text().splitlines()) == 1001
    assert run("fit", *inputs, "--strict", "--refine", "true")[0] == 0


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], {}),
        (["--refine"], {"refine": "auto"}),
        (["--refine", "auto"], {"refine": "auto"}),
        (["--refine", "mcmc"], {"refine": "mcmc"}),
        (["--refine=importance"], {"refine": "importance"}),
        (["--refine", "True"], {"refine": True}),
        (["--refine", "none"], {"refine": False}),
    ],
)
def test_refine_takes_the_keywords_values(run, inputs, words, expected, monkeypatch):
    given = {}

    def parse(seed, **options):
        given.update(options)
        raise stanslr.InputError("seen")

    monkeypatch.setattr("stanslr.cli.commands.Request.parse", parse)
    for line in ([*words, *inputs], [*inputs, *words]):
        assert "seen" in run("fit", *line)[2]
        assert {k: v for k, v in given.items() if k == "refine"} == expected


def test_a_misspelt_refinement_is_named(run, inputs, capsys):
    with pytest.raises(SystemExit):
        run("fit", *inputs, "--refine", "mcmcc")
    assert "invalid choice: 'mcmcc'" in capsys.readouterr().err


def test_verdict_file_holds_the_reasons_and_the_comparison(run, inputs, doubtful, tmp_path):
    flags = ["--refine", "none", "--verdict", "v.json"]
    assert run("fit", *inputs, *flags)[0] == 0
    found = json.loads((tmp_path / "v.json").read_text())
    assert (found["verdict"], found["seed"], found["draws"]) == ("approximate", 1, 1000)
    reason = {"verdict": "approximate", "parameters": ["mu"], "message": doubtful.message}
    assert found["reasons"] == [reason]
    assert run("validate", *inputs, *flags, "--sampler", "embedded")[0] == 0
    comparison = json.loads((tmp_path / "v.json").read_text())["validation"]
    assert comparison["passed"] is comparison["conclusive"] is True
    assert abs(next(e["shift"] for e in comparison["errors"] if e["name"] == "mu")) < 0.25
    assert "also an input" in run("fit", *inputs, "--verdict", inputs[2])[2]


def test_structure_uses_the_programs_names(run, tmp_path):
    assert run("example", "--seed", 1, "--copy-to", "mine", "--strict")[0] == 0
    program = tmp_path / "mine" / "hierarchical_normal.stan"
    status, out, _ = run("structure", program, "--data", program.with_suffix(".json"))
    rows = {line.split()[0]: line for line in out.splitlines()}
    assert status == 0
    assert "top" in rows["tau"]
    assert "tau" in rows["theta"]
    program.write_text("// edited")
    assert run("example", "--copy-to", "mine")[0] == 1
    assert program.read_text() == "// edited"


def test_validate_reports_and_sets_the_status(run, inputs, tmp_path):
    nuts = ["--sampler", "embedded"]
    status, out, _ = run("validate", *inputs, *nuts, "--report", "page.html")
    assert status == 0
    assert "embedded" in out
    assert "Comparison with NUTS" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert run("validate", *inputs, *nuts, "--iter-warmup", 20, "--iter-sampling", 20)[0] == 4


@pytest.mark.parametrize(
    ("code", "data", "words"),
    [
        ("parameters {\n real x\n}", None, ["model.stan", "line"]),
        ("data { int count; }", {}, ["count"]),
        ("data { vector[3] height; }", {"height": [1, 2]}, ["height"]),
        ('parameters { real x; } model { reject("never here"); }', None, ["never here"]),
        (None, None, ["missing.stan"]),
    ],
)
def test_faults_in_the_input_get_a_short_message(run, stan_file, tmp_path, code, data, words):
    (tmp_path / "data.json").write_text(json.dumps(data or {}))
    program = stan_file(code) if code else "missing.stan"
    status, out, err = run("fit", program, "--data", "data.json", "--output", "draws.csv")
    assert (status, out) == (1, "")
    assert err.startswith("stanslr: error: ")
    assert all(word in err for word in words)
    assert "fault in stanslr" not in err
    assert len(err.splitlines()) < 12
    assert not (tmp_path / "draws.csv").exists()


def test_bad_outputs_are_refused_before_the_fit(run, inputs, normal, monkeypatch):
    monkeypatch.delattr(pipeline, "Driver")
    assert "does not exist" in run("fit", *inputs, "--output", "no/draws.csv")[2]
    assert "is a folder" in run("fit", *inputs, "--save", ".")[2]
    assert "also an input" in run("fit", *inputs, "--output", normal.data)[2]
    assert "another output" in run("fit", *inputs, "--output", "a", "--save", "./a")[2]
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install "stanslr[plot]"' in run("fit", *inputs, "--report", "page.html")[2]


def test_a_fault_of_ours_is_named_as_such(run, inputs, monkeypatch):
    monkeypatch.delattr(pipeline, "Driver")
    status, _, err = run("fit", *inputs)
    assert status == 1
    assert "STANSLR_TRACEBACK=1" in err
    monkeypatch.setenv("STANSLR_TRACEBACK", "1")
    with pytest.raises(NameError):
        run("fit", *inputs)


def test_wrong_usage_exits_with_two(run):
    assert run()[0] == 2
    with pytest.raises(SystemExit, match="2"):
        run("fit", "model.stan", "--see", 1)


def test_upgrade_prints_a_modern_program_with_its_comments(run, tmp_path):
    (tmp_path / "old.stan").write_text(
        "data { real offset[2]; }  # shifts\n"
        "parameters { real x; }\n"
        "model { increment_log_prob(normal_log(x, offset, 1)); }\n"
    )
    status, out, err = run("upgrade", "old.stan")
    assert status == 0
    assert out == (
        "data { array[2] real offset_; }  // shifts\n"
        "parameters { real x; }\n"
        "model { target += normal_lpdf(x | offset_, 1); }\n"
    )
    assert "offset is now offset_" in err
    (tmp_path / "new.stan").write_text(out)
    assert run("upgrade", "new.stan") == (0, out, "")


def test_upgrade_prints_nothing_for_a_broken_program(run, tmp_path):
    (tmp_path / "old.stan").write_text("parameters { real x[2]; }\nmodel { y ~ normal(x, 1); }")
    status, out, err = run("upgrade", "old.stan")
    assert (status != 0, out) == (True, "")
    assert "old.stan, line 2" in err
