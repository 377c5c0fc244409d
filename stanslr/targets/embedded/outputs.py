"""Transformed parameters and generated quantities on the embedded backend.

stanli can compute them in two ways that share no lowering: by a graph, which is fast, and by an
interpreter, which follows the program as written. The interpreter is what a graph is checked on.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from stanslr.errors import FitError
from stanslr.language import traits
from stanslr.language.cuts import (
    GENERATED,
    first_failing,
    without_blocks,
    without_dependents,
)
from stanslr.language.parser import parse
from stanslr.language.reserved import user_names
from stanslr.language.syntax import Node, variables
from stanslr.targets.embedded import check
from stanslr.targets.embedded.build import Build, Builder, rewritten
from stanslr.targets.embedded.refusals import UNPACKING, USE_COMPILED, describe, same_cause, unpacks
from stanslr.targets.instance import Instance

TRANSFORMED = "transformed parameters"
_PROBE_FAILURE = re.compile(r"failed at every probe point \((.*)\), so", re.DOTALL)
_SHARED_NAME = "unknown variable sym"  # of nested loops over containers, unless stanc optimizes
_MOST_CUTS = 20


class _UnrunnableError(Exception):
    """stanli could not make out the columns, and would go on with the parameters alone."""


def runnable(builder: Builder, code: str) -> tuple[str, check.Checked[Instance], str | None]:
    """`code` without the generated quantities that cannot run, its outputs, and any warning."""
    program, whole, causes = builder.program, code, []
    while True:
        statement, reason = next(_beyond_stanli(code), (None, ""))
        if statement is None:
            try:
                checked = checked_outputs(builder, code)
                break
            except _UnrunnableError as error:
                reason = str(error)
            if GENERATED not in parse(code).blocks:
                raise FitError(
                    f"The embedded backend cannot run the {TRANSFORMED} of {program.label}: "
                    f"{describe(program, code, None, reason)} {USE_COMPILED}"
                )
            statement = first_failing(code, [GENERATED], partial(_fails, builder, reason))
        causes.append(describe(program, code, statement, reason))
        shorter = without_dependents(code, statement) if statement else code
        stuck = shorter == code or len(causes) > _MOST_CUTS
        code = without_blocks(code, GENERATED) if stuck else shorter
    if not causes:
        return code, checked, None
    kept = _generated_names(code)
    lost = ", ".join(name for name in _generated_names(whole) if name not in kept)
    listed = " ".join(causes[:5])
    notice = (
        f"The embedded backend cannot run all the generated quantities of {program.label}, so "
        f"{f'these are left out: {lost}' if lost else 'a statement is left out'}. "
        f"{listed} {USE_COMPILED}"
    )
    return code, checked, notice


def checked_outputs(builder: Builder, code: str) -> check.Checked[Instance]:
    # A graph takes the condition of such a loop for a constant. A check at some draws would miss
    # that if the loop seldom repeats.
    needs_interpreter = "_rng" in code and traits.draws_in_a_while_loop(parse(rewritten(code)))
    try:
        plain, build = _probed(builder, code, check.INTERPRETED), check.INTERPRETED
    except _UnrunnableError as error:
        if _SHARED_NAME in str(error) and not builder.must_inline:
            return checked_outputs(replace(builder, must_inline=True), code)
        # The interpreter lacks a few functions, and has to succeed at a point near zero.
        if needs_interpreter:
            raise
        plain, build = _probed(builder, code, check.PLAIN), check.PLAIN
    builds = () if needs_interpreter else (*check.fastest_first(parse(code)), check.PLAIN)
    return check.Checked(plain, build, partial(builder.instance, code), builds, check.outputs)


def is_interpreted(writer: check.Checked[Instance]) -> bool:
    """stanli says so when it turns to its interpreter by itself."""
    said = b"".join(writer.instance.model.printed)
    return writer.build.interpreted or b"run through the MIR interpreter" in said


def _probed(builder: Builder, code: str, build: Build) -> Instance:
    instance = builder.instance(code, build)
    if failure := _PROBE_FAILURE.search(b"".join(instance.model.printed).decode(errors="replace")):
        raise _UnrunnableError(failure[1])
    # An optimizing stanc removes what would make stanli report.
    is_bare = instance.width(True, True) == instance.width(False, False)
    if is_bare and builder.must_inline and build.interpreted:
        raise _UnrunnableError("the block fails near zero")
    return instance


def _fails(builder: Builder, reason: str, code: str) -> bool:
    try:
        checked_outputs(builder, code)
    except _UnrunnableError as error:
        return same_cause(str(error), reason)
    return False


def _beyond_stanli(code: str) -> Iterator[tuple[Node, str]]:
    """Statements of the generated quantities that it would not name as the cause of a failure."""
    tree = parse(code)
    for statement in tree.statements(GENERATED):
        # The interpreter would give such a variable a single column, for its real part.
        if statement.kind == "declare" and statement.children[0].text.startswith("complex"):
            yield statement, "unsupported complex type"
        yield from ((node, UNPACKING) for node in statement.walk() if unpacks(node))


def _generated_names(code: str) -> list[str]:
    return [user_names(v.text) for v in variables(parse(code).statements(GENERATED))]
