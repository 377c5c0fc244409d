"""MkDocs hooks. The README is the site's front page, and its links set the order of the rest."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).resolve().parent.parent
_LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)\s]+")


def on_config(config: Any) -> None:
    contents = _readme().rpartition("## Documentation")[2]
    listed = re.findall(r"\(docs/([\w-]+\.md)", contents)
    others = sorted(path.name for path in (_ROOT / "docs").glob("*.md"))
    config.nav = [{"Overview": "index.md"}, *dict.fromkeys([*listed, *others])]


def on_files(files: Files, config: Any) -> None:
    """Add the README, and each file outside docs/ that a page links to."""
    files.append(File.generated(config, "index.md", content=_readme()))
    targets = {
        target
        for page in files.documentation_pages()
        for link in _LINK.findall(page.content_string)
        if (target := _on_site(link).partition("#")[0]) and (_ROOT / target).is_file()
    }
    for target in targets - set(files.src_uris):
        files.append(File.generated(config, target, abs_src_path=str(_ROOT / target)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _LINK.sub(lambda link: _on_site(link[0]), markdown)


def _on_site(link: str) -> str:
    """The site has docs/ and the root of the repository in one folder."""
    return link.removeprefix("../").removeprefix("docs/").replace("README.md", "index.md")


def _readme() -> str:
    return (_ROOT / "README.md").read_text(encoding="utf-8")
