"""`python -m benchmarks` from end to end, on folders that the tests lay out."""

import json
import sys
import zipfile

import numpy as np
import pytest
from scipy import stats

if sys.platform == "win32":
    pytest.skip("needs resource limits", allow_module_level=True)

from benchmarks import import_time, report
from benchmarks.__main__ import main
from benchmarks.case import ROOT
from benchmarks.isolation import in_place, isolated
from benchmarks.methods import cmdstan
from benchmarks.methods.mixed_models import design
from benchmarks.picture import draw_picture
from benchmarks.references import is_usable
from benchmarks.rows import Row, read_rows
from benchmarks.scoring import LEVELS, TAILS, score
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


def test_only_the_two_books_of_example_models_are_read(tmp_path):
    for name in ("ARM/Ch.3/kids.1", "BPA/Ch.12/counts", "misc/Ch.1/other"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / f"{name}.stan").write_text(NORMAL)
        (tmp_path / f"{name}.data.json").write_text('{"m": 5}')
    (tmp_path / "ARM/Ch.3/no_data.stan").write_text(NORMAL)
    cases = find_cases(f"examples={tmp_path}")
    assert {case.name: case.data() for case in cases} == {
        "ARM-03-kids_1": {"m": 5},
        "BPA-12-counts": {"m": 5},
    }


def test_only_a_program_with_a_data_block_needs_data(tmp_path, run):
    code = "transformed data { real m = 0; }\nparameters { real x; } model { x ~ normal(m, 1); }"
    write_case(tmp_path, "alone", code, reference={k: STANDARD[k] for k in ("names", "quantiles")})
    write_case(tmp_path, "lacking")
    for name in ("alone", "lacking"):
        (tmp_path / f"{name}.json").unlink()
    (row,) = run("--seeds", "1", "--methods", "stanslr").values()
    assert (row.case, row.grade) == ("alone", "NUTS-grade")
    assert row.model_cpu > 0


def test_tails_are_judged_beside_the_grade_where_the_reference_has_them():
    exact = stats.norm.ppf((np.arange(1000)[:, None] + 0.5) / 1000)
    short = exact.clip(max=1.7)
    tailed = STANDARD | {"tails": stats.norm.ppf(TAILS)[:, None].tolist()}
    assert score(short, ["x"], STANDARD).tail is None
    assert score(exact, ["x"], tailed).tail < 0.05
    assert score(short, ["x"], tailed).tail > 2
    assert score(short, ["x"], tailed).grade == "NUTS-grade"
    assert score(exact + 0.2, ["x"], tailed).tail == pytest.approx(0.2 / 0.35, abs=0.05)


def test_nuts_with_no_recorded_run_is_estimated_near_its_real_count(tmp_path, run):
    code = "parameters { vector[30] v; real x; } model { v ~ normal(0, 1); x ~ normal(0, 1); }"
    write_case(tmp_path, "new", code, reference=STANDARD | {"default_nuts": None})
    options = "--seeds", "1", "--methods", "nuts", "--redo"
    estimated, timed = (run(*options, "--nuts-limit", n)["new", "nuts", 1] for n in ("0", "100"))
    assert (estimated.status, timed.status) == ("estimated", "ok")
    assert 0.4 < estimated.evaluations / timed.evaluations < 1.5


@pytest.mark.cmdstan
@pytest.mark.skipif(not cmdstan.is_installed(), reason="needs CmdStan")
def test_nuts_in_cmdstan_is_graded_if_timed_and_priced_if_long(tmp_path, run):
    write_case(tmp_path, "plain")
    options = "--seeds", "1", "--methods", "cmdstan", "--redo", "--nuts-limit"
    priced, timed = (run(*options, n)["plain", "cmdstan", 1] for n in ("0", "1000"))
    assert (priced.status, priced.evaluations) == ("priced", 30_000)
    assert (timed.status, timed.grade) == ("ok", "NUTS-grade")
    assert 16_000 < timed.evaluations < 60_000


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


def test_the_summaries_count_only_right_fits_and_name_what_falls_short():
    def ours(case, seed, cpu, evaluations, grade="NUTS-grade", verdict="good"):
        figures = {"grade": grade, "verdict": verdict, "cpu": cpu, "evaluations": evaluations}
        figures |= {"shift": 0.1, "spread": 0.1}
        return Row("brms", case, "stanslr", seed, **figures)

    def peers(case, cpu):
        yield Row("brms", case, "nuts", 1, cpu=cpu, verdict="healthy", status="priced")
        yield Row("brms", case, "cmdstan", 1, cpu=3 * cpu, status="priced")

    rows = [
        *(ours("a", 1, 1.0, 100), ours("a", 2, 0.01, 10, "misleading"), *peers("a", 10.0)),
        *(ours("b", 1, 10.0, 300), ours("b", 2, 10.0, 500), *peers("b", 400.0)),
        *(ours("c", 1, 1.0, 50, "short", "approximate"), *peers("c", 20.0)),
        *(ours("quick", 1, 3.0, 7), *peers("quick", 2.0)),
        Row("brms", "a", "nutpie", 1, cpu=0.5, grade="NUTS-grade"),
        Row("brms", "b", "nutpie", 1, cpu=0.5, grade="short"),
        Row("brms", "b", "advi", 1, cpu=12.0, grade="misleading", shift=1.0, spread=0.1),
        Row("brms", "b", "pathfinder", 1, grade="failed", status="timeout"),
        Row("brms", "endless", "stanslr", 1, status="timeout"),
    ]
    breadth = "| 4 of 6 (66.7%) | `a`, `c` | - | `quick` | `endless` |"
    assert breadth in report.markdown("breadth", rows)
    ratios = "| brms | 60× (2 of 3) | 30× | 20× (2 of 3) | 100 | - |"
    assert ratios in report.markdown("gains", rows)
    assert "| 1 of 2 (50%) | 0.5× (1 of 2) | `a` |" in report.markdown("samplers", rows)
    assert "| Pathfinder | 0 of 1 (0%) | 0 | 0 | 1 |" in report.markdown("approximations", rows)
    points = [each.get_offsets().tolist() for each in draw_picture(rows).axes[0].collections]
    assert (len(points[0]), points[1], points[2]) == (2, [pytest.approx([0.01, 4])], [])


def test_the_manual_shows_the_committed_results():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    assert "<!-- table: breadth -->" in page
    assert report.with_tables(page, read_rows(ROOT / "benchmarks/results.csv")) == page


def test_start_up_is_timed_beside_numpy(capsys):
    import_time.main(["--repeats", "1"])
    _, _, baseline, *others = capsys.readouterr().out.strip().splitlines()
    assert baseline.endswith("| 1.00 |") and len(others) == 3
