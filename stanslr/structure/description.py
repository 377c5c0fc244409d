"""The structure of an approximation, in the user's own parameter names."""

from dataclasses import dataclass

from stanslr import _html

_HEADER = ("parameter", "size", "level", "prior", "parents", "transform", "family in q")


@dataclass(frozen=True)
class Block:
    """One variable's place in q."""

    name: str
    size: int
    level: str  # "top" or "conditional"
    family: str
    parents: tuple[str, ...] = ()
    prior: str | None = None
    transform: str = "identity"


@dataclass(frozen=True)
class Structure:
    """Blocks, their parents and families, and the sparsity of the conditional level."""

    form: str
    blocks: tuple[Block, ...]
    sparsity: str = ""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        rows = [_HEADER, *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([f"form: {self.form}", *table, *self._remarks()])

    def _repr_html_(self) -> str:
        notes = "".join(map(_html.note, [f"form: {self.form}", *self._remarks()]))
        return f"<div>{_html.table(_HEADER, self._rows())}{notes}</div>"

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                b.name,
                str(b.size),
                b.level,
                b.prior or "-",
                ", ".join(b.parents) or "-",
                b.transform,
                b.family,
            )
            for b in self.blocks
        ]

    def _remarks(self) -> list[str]:
        return [*([f"sparsity: {self.sparsity}"] if self.sparsity else []), *self.notes]
