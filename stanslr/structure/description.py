"""The structure of an approximation, in the user's own parameter names."""

from dataclasses import dataclass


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
        rows = [("parameter", "size", "level", "prior", "parents", "transform", "family in q")]
        rows += [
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
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        sparsity = [f"sparsity: {self.sparsity}"] if self.sparsity else []
        return "\n".join([f"form: {self.form}", *table, *sparsity, *self.notes])
