"""The embedded backend: a program on stanli, which needs no C++ compiler."""

from stanslr.inputs.data import BoundData
from stanslr.inputs.program import Program
from stanslr.language.outline import read_outline
from stanslr.targets.embedded.build import Builder, check_syntax
from stanslr.targets.embedded.check import PLAIN
from stanslr.targets.embedded.nuts import NutsRun, sample_nuts
from stanslr.targets.embedded.runtime import library
from stanslr.targets.embedded.target import EmbeddedTarget
from stanslr.targets.hosted import team
from stanslr.targets.stan import StanTarget

__all__ = ["NutsRun", "check_syntax", "load_embedded", "sample_nuts"]


def load_embedded(program: Program, data: BoundData, threads: int, seed: int) -> StanTarget:
    team(library())  # a worker starts while stanc runs
    check_syntax(program)
    builder = Builder(program, data.json, seed, threads=threads)
    _check_extents(builder, data)
    return EmbeddedTarget(builder, data, threads)


def _check_extents(builder: Builder, data: BoundData) -> None:
    """stanli counts only the elements of data, so it would take a transposed matrix.

    Most extents were checked when the data were read. Stan itself works out the others.
    """
    program = builder.program
    outline = read_outline(program.code)
    checks = [
        f'if (({source}) != {found}) reject("{d.name} must have size ", {source}, '
        f'" in dimension {axis}, but has size {found}.");'
        for d in outline.declared("data")
        if len(d.extents) > 1 and d.base != "tuple" and data.entries[d.name].size
        for axis, (source, known, found) in enumerate(
            zip(d.extents, d.shape(data.sizes), data.entries[d.name].shape, strict=True), 1
        )
        if known is None
    ]
    if checks:
        after = outline.blocks["data"].start
        stop = min((b.start for b in outline.blocks.values() if b.start > after), default=None)
        code = f"{program.code[:stop]}\ntransformed data {{ {' '.join(checks)} }}"
        builder.instance(code, PLAIN)
