"""Print the tables, or write them into the manual."""

import re
from collections.abc import Sequence
from pathlib import Path

from benchmarks import summaries, tables
from benchmarks.picture import draw_picture
from benchmarks.rows import Row

TABLES = tables.TABLES | summaries.TABLES
_PLACE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def as_table(header: Sequence[object], lines: Sequence[Sequence[object]]) -> str:
    """In Markdown, and empty if there are no lines."""
    table = [header, ["---"] * len(header), *lines] if lines else []
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in table)


def markdown(name: str, rows: Sequence[Row]) -> str:
    header, *lines = TABLES[name](rows)
    return as_table(header, lines)


def as_text(rows: Sequence[Row]) -> str:
    texts = {name: markdown(name, rows) for name in TABLES}
    return "".join(f"\n{name}\n{table}" for name, table in texts.items() if table)


def with_tables(page: str, rows: Sequence[Row]) -> str:
    """The page with each table between its `<!-- table: NAME -->` and `<!-- end -->`."""

    def fill(place: re.Match[str]) -> str:
        table = markdown(place[2], rows) or "The results hold no rows for this table.\n"
        return f"{place[1]}\n{table}\n{place[3]}"

    return _PLACE.sub(fill, page)


def publish(rows: Sequence[Row], docs: Path) -> None:
    page = docs / "benchmarks.md"
    page.write_text(with_tables(page.read_text(encoding="utf-8"), rows), encoding="utf-8")
    draw_picture(rows).savefig(docs / "benchmarks.png", dpi=110)
