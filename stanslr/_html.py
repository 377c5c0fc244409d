"""Pieces of HTML for the report and for notebooks. Every text that they are given is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

_COLOURS = {"good": "#2f855a", "approximate": "#c08a12", "unreliable": "#c53030"}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "\n".join(f"<tr>{''.join(f'<td>{escape(c)}</td>' for c in row)}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"


def note(text: str) -> str:
    return f'<p style="opacity:.75;font-size:13px">{escape(text)}</p>' if text else ""


def banner(verdict: str, title: str, points: Iterable[str] = ()) -> str:
    """Styled in place and half transparent, since a notebook has its own styles, light or dark."""
    colour = _COLOURS[verdict]
    items = "".join(f"<li>{escape(point)}</li>" for point in points)
    return (
        f'<div style="padding:.7em 1em;border-left:5px solid {colour};background:{colour}22">'
        f"<strong>{escape(title)}</strong>"
        + (f'<ul style="margin:.4em 0 0">{items}</ul>' if items else "")
        + "</div>"
    )
