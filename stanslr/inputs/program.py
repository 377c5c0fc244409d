"""A Stan program as one self-contained text that remembers where its lines came from."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from stanslr.errors import InputError
from stanslr.inputs import limits
from stanslr.inputs.text import normalize, read_text
from stanslr.language import upgrade
from stanslr.language.parser import parse
from stanslr.language.syntax import Tree
from stanslr.language.tokens import COMMENT_OR_STRING, without_comments

PathLike: TypeAlias = str | os.PathLike[str]

_INCLUDE = re.compile(
    COMMENT_OR_STRING + r"""|\#include[ \t]*(?P<file>"[^"\n]*"|<[^>\n]*>|\S+)""", re.DOTALL
)
_BLOCK = re.compile(r"\b(?:functions|data|parameters|model|quantities)\s*\{")


@dataclass(frozen=True)
class Program:
    """`source` is what the user wrote, with its includes expanded.

    `code` is the same in today's syntax, line for line. It is what a backend is given.
    """

    name: str
    path: Path | None
    source: str = field(repr=False)
    # Runs of lines: the first line in `code`, its file, and its line in that file.
    origins: tuple[tuple[int, str, int], ...] = field(default=(), repr=False)

    @classmethod
    def from_code(
        cls, code: str, name: str = "model", include_paths: Iterable[PathLike] = ()
    ) -> "Program":
        return _assemble(normalize(code), name, None, _folders(include_paths))

    @cached_property
    def code(self) -> str:
        return upgrade(self.source).code

    @cached_property
    def tree(self) -> Tree:
        return parse(self.code)

    @property
    def label(self) -> str:
        """What messages call the program."""
        return str(self.path or self.name)

    def locate(self, line: int) -> str:
        """The user's file and line for a line of `code`, counted from one."""
        for first, file, file_line in reversed(self.origins):
            if first <= line:
                return f"{file}, line {file_line + line - first}"
        return f"{self.label}, line {line}"


def read_program(path: PathLike, include_paths: Iterable[PathLike] | None = ()) -> Program:
    """Read a program from a file, or from a string that holds its code.

    Includes are sought in `include_paths`, then beside the file or in the current folder.
    """
    if isinstance(path, str) and _is_code(path):
        return Program.from_code(path, include_paths=[*_folders(include_paths), Path()])
    file = Path(os.path.expanduser(path))
    code = read_text(file, "Stan program", limits.PROGRAM_BYTES)
    if not code.strip():
        raise InputError(f"The Stan program {file} is empty.")
    return _assemble(code, file.stem, file, _folders(include_paths))


def _is_code(text: str) -> bool:
    """A path may hold braces too, as an f-string without its f does."""
    looks_like_code = "\n" in text.strip() or _BLOCK.search(text) is not None
    is_file_name = "\n" not in text and text.lower().endswith(".stan")
    return looks_like_code and not is_file_name and not os.path.exists(text)


def _folders(include_paths: Iterable[PathLike] | PathLike | None) -> list[Path]:
    paths = [include_paths] if isinstance(include_paths, str | os.PathLike) else include_paths
    return [Path(os.path.expanduser(folder)) for folder in paths or ()]


def _assemble(code: str, name: str, path: Path | None, folders: list[Path]) -> Program:
    expansion = _Expansion([*folders, path.parent] if path else folders)
    expansion.add(code, str(path or name), (path.resolve(),) if path else ())
    program = Program(name, path, "".join(expansion.pieces), tuple(expansion.origins))
    _check_text(program)
    return program


class _Expansion:
    def __init__(self, folders: list[Path]) -> None:
        self.folders = folders
        self.pieces: list[str] = []
        self.origins: list[tuple[int, str, int]] = []
        self.lines = 1
        self.size = self.includes = 0

    def add(self, code: str, label: str, parents: tuple[Path, ...]) -> None:
        start, line = 0, 1
        for match in _INCLUDE.finditer(code):
            if match["file"] is None:
                continue
            self._append(code[start : match.start()] + "\n", label, line)
            line += code.count("\n", start, match.start())
            file = self._find(match["file"].strip('"<>'), f"{label}, line {line}", parents)
            included = read_text(file, "included file", limits.PROGRAM_BYTES)
            self.add(included + "\n", str(file), (*parents, file.resolve()))
            start = match.end()
        self._append(code[start:], label, line)

    def _append(self, text: str, label: str, line: int) -> None:
        self.size += len(text)
        if self.size > limits.PROGRAM_BYTES:
            raise InputError(
                f"{label}: with its includes, the program is over the limit of "
                f"{limits.PROGRAM_BYTES / 1e6:.0f} MB. Pass large constants as data."
            )
        self.origins.append((self.lines, label, line))
        self.pieces.append(text)
        self.lines += text.count("\n")

    def _find(self, name: str, place: str, parents: tuple[Path, ...]) -> Path:
        self.includes += 1
        if len(parents) > limits.INCLUDE_DEPTH or self.includes > limits.INCLUDES:
            raise InputError(
                f"{place}: includes are over the limit of {limits.INCLUDE_DEPTH} deep "
                f"or {limits.INCLUDES} in all."
            )
        folders = [*self.folders, *(parent.parent for parent in parents[-1:])]
        # rstantools writes "/chunks/a.stan" for a path under an include folder.
        for spelling in (name, name.replace("\\", "/").lstrip("/")):
            for file in (folder / spelling for folder in folders):
                if os.path.isfile(file):
                    if file.resolve() in parents:
                        raise InputError(f"{place}: {name} includes itself.")
                    return file
        searched = ", ".join(dict.fromkeys(os.path.abspath(folder) for folder in folders))
        raise InputError(
            f"{place}: the included file {name} was not found in {searched or 'any folder'}. "
            "Add its folder to include_paths."
        )


def _check_text(program: Program) -> None:
    """Refuse what would overflow the Stan compiler's stack, or what it reports poorly."""
    code = without_comments(program.source)
    depth = operators = 0
    for match in re.finditer(r"[-+*/^?!;,()\[\]{}]|[^\t-\r -~]", code):
        found = match[0]
        operators = 0 if found in ";," else operators + (found in "-+*/^?!(")
        depth += (found in "([{") - (found in ")]}")
        if depth > limits.PROGRAM_NESTING:
            fault = f"brackets are nested past the limit of {limits.PROGRAM_NESTING}."
        elif operators > limits.OPERATORS:
            fault = f"an expression is over the limit of {limits.OPERATORS} operators. Split it."
        elif not " " <= found <= "~":
            fault = (
                f"the character {found!r} (U+{ord(found):04X}) is allowed only in comments. "
                "Type it again in plain ASCII."
            )
        else:
            continue
        line = code.count("\n", 0, match.start()) + 1
        raise InputError(f"{program.locate(line)}: {fault}")
