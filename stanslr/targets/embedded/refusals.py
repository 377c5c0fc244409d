"""Say what the embedded backend cannot run, and where the program has it."""

import re

from stanslr.errors import FitError
from stanslr.inputs.program import Program
from stanslr.language.cuts import first_failing, reached
from stanslr.language.parser import parse
from stanslr.language.reserved import user_names
from stanslr.language.syntax import BLOCKS, Node
from stanslr.targets import messages
from stanslr.targets.embedded.build import Builder
from stanslr.targets.embedded.check import PLAIN
from stanslr.targets.host import StanError

USE_COMPILED = 'Use backend="compiled", which needs BridgeStan\'s sources and a C++ compiler.'
UNSUPPORTED = re.compile(
    r"unsupported|not supported|not implemented|unknown function|MIR interpreter"
    r"|runtime-control|nesting exceeds|recursion too deep|an op holds|must be int data"
    r"|at compile time|MIR adlevel|unknown variable sym|structured \w+ needs|needs unknown int"
    r"|mir: malformed|is not integer-valued|of known size|must be one integer"
    r"|outcome does not match matrix rows"
)
# Of one point. It is narrower, since a program's own `reject` may say anything.
CANNOT_RUN = re.compile(
    r"unsupported (?:statement )?function \w+(?:\(.*\))?$|has no vector layout$"
)
_PLAIN_WORDS = {
    r"(?:structured|register-program|dynamic slice) (?=\w+ (?:index )?out of)": "",
    r"sized type STuple|function FnMakeTuple": "tuple type",
    r"sized type SComplex\w*": "complex type",
    r"runtime-control region:?": "in a branch or loop that depends on parameters,",
}
UNPACKING = "unsupported unpacking of a tuple"
_LONGEST_QUOTE = 80


def refusal(builder: Builder, code: str, message: str, mend: str) -> FitError:
    """A plain build failed with `message`. Shorter programs show which statement is the cause."""

    def fails(shorter: str) -> bool:
        try:
            builder.density(shorter, PLAIN)
        except StanError as error:
            return same_cause(str(error), message)
        return False

    # Wherever it stands, this keeps stanli from reading the program at all.
    program, statement = builder.program, next(filter(unpacks, parse(code).nodes), None)
    message = UNPACKING if statement else message
    statement = statement or first_failing(code, BLOCKS[1:], fails)
    return FitError(
        f"{program.label} is valid Stan, but the embedded backend cannot run it. "
        f"{describe(program, code, statement, message)} {mend}"
    )


def unpacks(node: Node) -> bool:
    return node.kind == "assign" and node.children[0].kind == "tuple"


def same_cause(message: str, other: str) -> bool:
    """Numbers are left out, because generated names hold them."""
    one, two = (re.sub(r"\d+", "", text.split(" | in: ")[0]) for text in (message, other))
    return one == two


def describe(program: Program, code: str, statement: Node | None, message: str) -> str:
    """The place, the reason in plain words, and the source."""
    reason = messages.plain(program, message)[:300]
    for internal, plain in _PLAIN_WORDS.items():
        reason = re.sub(internal, plain, reason)
    if statement is None:
        return f"{reason.rstrip('.')}."
    tree, words = parse(code), set(map(_stem, re.findall(r"\w+", reason)))
    # The construct may be inside a function that the statement calls.
    named = (
        node
        for node in reached(tree, statement)
        if node.kind in ("call", "type") and node.text not in tree.functions
        if _stem(node.text) in words - {"int", "real"}
    )
    line = tree.line(next(named, statement))
    source = user_names(program.code.split("\n")[line - 1].strip())
    quote = source if len(source) <= _LONGEST_QUOTE else f"{source[:_LONGEST_QUOTE]} ..."
    return f"{program.locate(line)}: {reason.rstrip('.')}, at `{quote}`."


def _stem(name: str) -> str:
    return re.sub(r"_lu?p[dm]f$", "", name)
