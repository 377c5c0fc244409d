"""The code in the README and the guide runs as written, and so do the examples."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import stanslr
from stanslr.cli import main
from stanslr.cli.arguments import build_parser

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    """Holds the checkout's models, and the bundled one again as model.stan and data.json."""
    models = shutil.copytree(ROOT / "stan_models", tmp_path / "stan_models")
    shutil.copy(models / "hierarchical_normal.stan", tmp_path / "model.stan")
    shutil.copy(models / "hierarchical_normal.json", tmp_path / "data.json")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_cmdstan(monkeypatch, tmp_path):
    """Keeps validation from compiling; the tests of real CmdStan are elsewhere."""
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_python_blocks_run(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    assert any(isinstance(value, stanslr.Fit) for value in namespace.values())


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_commands_run(page):
    script = "".join(blocks(page, "sh|bash|shell")).replace("\\\n", " ")
    commands = re.findall(r"(?:^|&& )stanslr (.*)", script, re.MULTILINE)
    assert commands
    for command in commands:
        assert main(shlex.split(command, comments=True)) == 0, command


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_every_flag_is_in_the_reference():
    pages = [ROOT / "docs" / name for name in ("reference.md", "brms.md")]
    reference = "".join(page.read_text(encoding="utf-8") for page in pages)
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    assert {flag for flag in flags - {"-h"} if f"`{flag}" not in reference} == set()


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("fit_model.py", "verdict: good"),
        ("validate_against_nuts.py", "passed: True"),
        ("move_from_advi.py", "verdict: good"),
    ],
)
def test_examples_run(script, expected, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert expected in capsys.readouterr().out
