"""The code in the README and the guide runs as written, and so do the examples."""

import ast
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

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


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:(?s).*stopped by max_evaluations")
@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_python_blocks_run(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    assert namespace["fit"].verdict == "good"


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
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    assert {flag for flag in flags - {"-h"} if f"`{flag}" not in reference} == set()


def test_the_verdict_page_quotes_real_messages_and_names_every_check():
    page = (ROOT / "docs" / "verdict.md").read_text(encoding="utf-8")
    folders = [ROOT / "stanslr" / name for name in ("api", "diagnostics", "engine")]
    source = [path.read_text(encoding="utf-8") for f in folders for path in f.rglob("*.py")]
    nodes = [node for text in source for node in ast.walk(ast.parse(text))]
    messages = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    cells = re.findall(r'^\| ("[^|]*)', page, re.MULTILINE)
    quoted = re.findall(r'"(.*?)"', "".join(cells))
    assert quoted
    assert [words for words in quoted if words not in messages] == []
    checks = set(re.findall(r'check="(.*?)"', "".join(source)))
    assert checks
    assert {check for check in checks if f"`{check}`" not in page} == set()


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
