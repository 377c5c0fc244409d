"""`python -m benchmarks` from end to end, on folders that the tests lay out."""

import json
import sys
import zipfile

import numpy as np
import pytest
from scipy import stats

if sys.platform == "win32":
    pytest.skip("needs resource limits", allow_module_level=True)

from benchmarks import import_time, report, threads
from benchmarks.__main__ import main
from benchmarks.case import ROOT
from benchmarks.isolation import in_place, isolated
from benchmarks.methods.mixed_models import design
from benchmarks.references import is_usable
from benchmarks.rows import Row, read_rows
from benchmarks.scoring import LEVELS
from benchmarks.suites import find_cases

NORMAL = "data { real m; } parameters { real x; } model { x ~ normal(m, 1); }"
STANDARD = {
    "names": ["x"],
    "quantiles": stats.norm.ppf(LEVELS)[:, None].tolist(),
    "checks": {},
    "default_nuts": {"cpu_seconds": 100, "gradients": 30_000},
}


@pytest.fixture
def run(tmp_path):
    def run(*arguments):
        main([f"mine={tmp_path}", "--quick", "--cache", str(tmp_path / "cache"), *arguments])
        return {row.key[1:]: row for row in read_rows(tmp_path / "cache/quick.csv")}

    return run


def write_case(folder, name, code=NORMAL, mean=0, reference=STANDARD):
    (folder / f"{name}.stan").write_text(code)
    (folder / f"{name}.json").write_text(json.dumps({"m": mean}))
    if reference:
        (folder / f"{name}.reference.json").write_text(json.dumps(reference))


def test_fits_are_graded_and_a_stopped_run_resumes(tmp_path, run, capsys):
    stuck = {"least_ess": 50, "worst_rhat": 1.0, "divergent_share": 0}
    write_case(tmp_path, "right")
    write_case(tmp_path, "shifted", mean=2)
    write_case(tmp_path, "broken", code="parameters { real x }")
    write_case(tmp_path, "untrusted", reference=STANDARD | {"checks": stuck})

    first = run("--match", "right", "--seeds", "1")
    assert first["right", "nuts", 1].status == "priced"
    with (tmp_path / "cache/quick.csv").open("a") as file:
        file.write("mine,shifted,stanslr,1,1,NUTS-gr")  # as a kill would leave it
    capsys.readouterr()
    rows = run("--seeds", "1-2", "--methods", "stanslr")
    assert capsys.readouterr().out.count(" seed ") == 5
    assert {key[0]: row.grade for key, row in rows.items() if key[2] == 2} == {
        "right": "NUTS-grade",
        "shifted": "misleading",
        "broken": "failed",
    }
    assert rows["shifted", "stanslr", 1].shift == pytest.approx(2, abs=0.5)


def test_a_missing_reference_is_made_once_for_each_data_set(tmp_path, run, capsys):
    write_case(tmp_path, "new", mean=3, reference=None)
    options = "--seeds", "1", "--methods", "nuts", "--nuts-limit", "100", "--redo"
    assert run(*options, "--reference-cap", "60")["new", "nuts", 1].grade == "NUTS-grade"
    (path,) = (tmp_path / "cache/references").iterdir()
    reference = json.loads(path.read_text())
    assert is_usable(reference)
    assert stats.norm.cdf(np.ravel(reference["quantiles"]), 3) == pytest.approx(LEVELS, abs=0.04)

    capsys.readouterr()
    run(*options, "--reference-cap", "60")
    assert "making a reference" not in capsys.readouterr().out
    write_case(tmp_path, "new", mean=4, reference=None)
    run(*options)
    assert "no usable reference" in capsys.readouterr().out


@pytest.mark.parametrize("call", [isolated, in_place])
def test_a_fault_and_an_endless_loop_are_reported(call):
    status, cause = call(int, "seven", cap=60)
    assert status == "crash" and "ValueError" in cause
    assert call(exec, "while True: pass", {}, cap=1)[0] == "timeout"


def test_a_posteriordb_checkout_is_read(tmp_path):
    root = tmp_path / "posterior_database"
    for folder in ("posteriors", "data/data", "models/stan"):
        (root / folder).mkdir(parents=True)
    (root / "posteriors/d-m.json").write_text('{"data_name": "d", "model_name": "m"}')
    (root / "models/stan/m.stan").write_text(NORMAL)
    with zipfile.ZipFile(root / "data/data/d.json.zip", "w") as archive:
        archive.writestr("d.json", '{"m": 5}')
    (case,) = find_cases(f"posteriordb={tmp_path}")
    assert (case.name, case.data(), case.program.read_text()) == ("d-m", {"m": 5}, NORMAL)


@pytest.mark.parametrize("arguments", [["brms"], ["slow", "--match", "^$"], ["--seeds", "3-1"]])
def test_a_bad_request_is_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


def test_a_crossed_design_is_read_from_the_data():
    case = next(case for case in find_cases("slow") if case.name == "crossed_clicks")
    data, (y, predictors, groups) = case.data(), design(case)
    expected = [data[name] for name in ("y", "position", "reader", "article")]
    assert np.array_equal([y, *predictors, *groups], expected)


def test_tables_count_failures_and_leave_out_quick_nuts_runs():
    def ours(case, seed, **figures):
        return Row("s", case, "stanslr", seed, evaluations=100, **figures)

    rows = [
        ours("a", 1, cpu=1.0, grade="NUTS-grade", verdict="good"),
        ours("a", 2, cpu=4.0, grade="misleading", verdict="good"),
        ours("b", 1, cpu=1.0, grade="NUTS-grade", verdict="approximate"),
        ours("c", 1, cpu=1.0, grade="NUTS-grade", verdict="good"),
        ours("d", 1, grade="failed", status="timeout"),
        *(Row("s", case, "nuts", 1, cpu=cpu) for case, cpu in (("a", 8), ("b", 9), ("c", 4))),
    ]
    assert "| 4 | 3 of 5 (60%) | 0 | 1 | 1 |" in report.markdown("accuracy", rows)
    assert "| 2 of 3 (66.7%) | - | 1 of 1 (100%) | - |" in report.markdown("verdicts", rows)
    assert "| 2 | 6× | 4× | 100 |" in report.markdown("speed", rows)


def test_the_manual_shows_the_committed_results():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    assert "<!-- table: accuracy -->" in page
    assert report.with_tables(page, read_rows(ROOT / "benchmarks/results.csv")) == page


def test_threads_are_timed_on_the_cases_with_a_dear_gradient(tmp_path, capsys):
    write_case(tmp_path, "plain")
    threads.main([f"mine={tmp_path}", "--least-gradient", "0"])
    assert "| `plain` |" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        threads.main([f"mine={tmp_path}", "--least-gradient", "100"])
    assert "Lower --least-gradient" in capsys.readouterr().err


def test_start_up_is_timed_beside_numpy(capsys):
    import_time.main(["--repeats", "1"])
    _, _, baseline, *others = capsys.readouterr().out.strip().splitlines()
    assert baseline.endswith("| 1.00 |") and len(others) == 3
