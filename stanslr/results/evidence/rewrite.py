"""A program with every constant kept."""

from collections.abc import Sequence

from stanslr.language.builtins import DISCRETE
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply.truncation import spell_out_truncation


def with_constants(code: str) -> str:
    """`~` and `_lupdf` become `_lpdf`."""
    tree = parse(spell_out_truncation(code))
    editor = Editor(tree)
    for node in tree.nodes:
        if node.kind in ("call", "name") and node.text.endswith(("_lupdf", "_lupmf")):
            editor.set(node.start, f"{node.text[:-5]}lp{node.text[-2:]}")
        elif node.kind == "sample":
            variate, call = node.children
            is_discrete = f"{call.text}_lpmf" in tree.functions or (
                call.text in DISCRETE and f"{call.text}_lpdf" not in tree.functions
            )
            name = f"{call.text}_{'lpmf' if is_discrete else 'lpdf'}"
            term = density_call(name, editor.text(variate), [*map(editor.text, call.children)])
            editor.replace(node, f"target += {term};")
    return editor.code()


def density_call(name: str, variate: str, arguments: Sequence[str]) -> str:
    return f"{name}({variate}{' | ' * bool(arguments)}{', '.join(arguments)})"
