"""Stan's flat names, read a variable at a time so that a million columns stay cheap."""

import re
from dataclasses import dataclass
from functools import cached_property

from stanslr.language.reserved import user_names

_VARIABLE = re.compile(r"(\w+)[^,]*+(?:,\1[.:][^,]*+)*+")


@dataclass(frozen=True)
class Run:
    """One variable's consecutive entries in a list such as `a.1.1,a.2.1,z.real,t:1`."""

    name: str
    start: int
    size: int
    text: str

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def is_tuple(self) -> bool:
        return ":" in self._last

    @property
    def is_complex(self) -> bool:
        return self._last.endswith(".imag") and not self.is_tuple

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(i) for i in self._last.split(":")[0].split(".")[1:] if i.isdigit())

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names as cmdstanpy spells them: `a[1,2]`, `z[real]`, `t[2].1`."""
        if self.is_tuple:
            return tuple(".".join(map(_bracket, n.split(":"))) for n in self.text.split(","))
        if self.text == self.name:
            return (self.name,)
        indices = self.text[len(self.name) + 1 :].replace(f",{self.name}.", f"] {self.name}[")
        return tuple(f"{self.name}[{indices.replace('.', ',')}]".split(" "))

    @property
    def _last(self) -> str:
        return self.text[self.text.rfind(",") + 1 :]


def read_runs(names: str) -> dict[str, Run]:
    runs, start = {}, 0
    for match in _VARIABLE.finditer(user_names(names)):
        runs[match[1]] = run = Run(match[1], start, match[0].count(",") + 1, match[0])
        start += run.size
    return runs


def _bracket(part: str) -> str:
    name, _, indices = part.partition(".")
    return f"{name}[{indices.replace('.', ',')}]" if indices else name
