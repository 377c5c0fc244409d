"""The scoreboard from end to end, on a small database that the test lays out."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")

ROOT = Path(__file__).parents[2]
PROGRAMS = {
    "right": "parameters { real x; } model { x ~ std_normal(); }",
    "shifted": "parameters { real x; } model { x ~ normal(2, 1); }",
    "broken": "parameters { real x }",
    "endless": "transformed data { real t = 0; while (t >= 0) t += 1; } parameters { real x; }",
}
SCORE = """
from typing import NamedTuple
class Score(NamedTuple):
    shift: float
    spread: float
    worst: str
    nuts_grade = property(lambda self: self.shift < 0.25)
    misleading = property(lambda self: self.shift > 0.5)
def score(draws, columns, reference):
    return Score(abs(float(draws[:, list(columns).index("x")].mean())), 0.0, "x")
"""


def run(module, *arguments):
    command = [sys.executable, "-m", f"benchmarks.{module}", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout


def test_crashes_and_time_outs_are_misses_and_a_stopped_run_resumes(tmp_path):
    files = {"score.py": SCORE, "data/data/none.json": "{}"}
    for name, code in PROGRAMS.items():
        files[f"models/stan/{name}.stan"] = code
        files[f"posteriors/none-{name}.json"] = json.dumps(
            {"model_name": name, "data_name": "none"}
        )
        files[f"reference/none-{name}.json"] = json.dumps({"trusted": True, "dimension": 1})
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    output = tmp_path / "runs.jsonl"
    common = [tmp_path, tmp_path / "reference", "--score", tmp_path / "score.py"]
    common += ["--output", output]

    run("scoreboard", *common, "--match", "endless", "--cap", "2")
    with output.open("a") as file:
        file.write('{"posterior": "none-ri')  # as a kill would leave it
    resumed = run("scoreboard", *common)
    assert "endless" not in resumed
    assert run("scoreboard", *common) == ""

    report = run("report", output)
    assert "| stanslr | 4 | 25% (1/4) |" in report
    assert "| 25% (1/4) | 2 |" in report  # one misleading, and two that gave no draws
    for name, outcome in (("endless", "timeout"), ("broken", "crash")):
        assert f"| `none-{name}` | stanslr | 1 | - | - | - | {outcome} |" in report
