"""Statements that stanli 0.24 refuses or runs wrongly, in a form that it runs.

stanli relies on stanc to inline the program's functions. stanc leaves alone a function that is
overloaded or recursive, and every function of a large program.
"""

from stanslr.language.cuts import GENERATED
from stanslr.language.edits import Editor
from stanslr.language.scope import Scope
from stanslr.language.supply.definitions import PREFIX
from stanslr.language.syntax import Node

_SIMPLE = ("declare", "assign", "sample", "evaluate", "return")
_COMPOUND = ("if", "for", "while")


def rewrite_statements(editor: Editor) -> None:
    for name, block in editor.tree.blocks.items():
        for node in block.walk():
            if node.kind == "function":
                _return_a_value(editor, node)
            elif node.kind == "call" and node.text == "fatal_error":
                editor.set(node.start, "reject")  # it is told from the others by its text
            elif node.kind == "evaluate":
                _use_the_value(editor, node, name)
            elif node.kind == "assign" and node.children[0].text == "jacobian":
                _add_to_jacobian(editor, node)
            elif node.kind == "sample":
                _make_bounds_real(editor, *node.children[1:])
        _announce_increments(editor, block)
    _add_integers_in_a_loop(editor)


def _add_integers_in_a_loop(editor: Editor) -> None:
    """For a sum of drawn integers, stanli would interpret the whole block, 50 times as slowly."""
    tree, scope = editor.tree, Scope(editor.tree)
    if GENERATED not in tree.blocks or "sum" in tree.functions:
        return
    for node in scope.walk():
        if node.kind == "call" and node.text == "sum" and node.children:
            whole = node.children[0]
            while whole.kind == "index":
                whole = whole.children[0]
            variable = scope.variables.get(whole.text) if whole.kind == "name" else None
            if (
                variable
                and variable.declared.text == "int"
                and tree.block_of(variable) == GENERATED
            ):
                editor.set(node.start, f"{PREFIX}integer_sum")


def _return_a_value(editor: Editor, function: Node) -> None:
    """A void function cannot run unless it is inlined, and inlining drops its early returns."""
    result, body = function.children[0], function.children[-1]
    if result.text != "void":
        return
    editor.set(result.start, "real")
    for node in body.walk():
        if node.kind == "return":
            editor.set(node.start, "return 0.0")
    if body.kind != "empty":
        editor.wrap(body, "{ ", " return 0.0; }")


def _use_the_value(editor: Editor, statement: Node, block: str) -> None:
    call = statement.children[0]
    if call.kind != "call" or call.text not in editor.tree.functions:
        return
    if block == "model" or (block == "functions" and call.text.endswith("_lp")):
        editor.wrap(statement, "target += ")
    elif call.text.endswith("_lp"):
        editor.wrap(statement, f"{{ real {_local('unused', statement)} = ", " }")
    else:
        # The value is always zero, but stanc deletes a call whose value nothing reads.
        editor.wrap(call, "{ if (", ' != 0) reject("")')
        editor.wrap(statement, after=" }")


def _add_to_jacobian(editor: Editor, statement: Node) -> None:
    """lower_bound_jacobian(x, 0) adds x, and also computes exp(x).

    An overflow there would spoil the gradient. So the whole part goes in apart, through floor,
    which passes no gradient back.
    """
    x, unused = _local("term", statement), _local("unused", statement)
    parts = f"lower_bound_jacobian(floor({x}), 0) + lower_bound_jacobian({x} - floor({x}), 0)"
    editor.set(statement.start, f"{{ real {x}")
    editor.set(statement.start + 1, f" = {PREFIX}total(")
    editor.set(statement.stop - 1, f"); real {unused} = {parts}; }}")


def _make_bounds_real(editor: Editor, distribution: Node, truncation: Node | None = None) -> None:
    """An integer bound would reach the program's own `_lcdf` as it is, and round its arithmetic."""
    if truncation and f"{distribution.text}_lpdf" in editor.tree.functions:
        for bound in truncation.children:
            if bound.kind != "empty":
                editor.wrap(bound, "1.0 * (", ")")


def _announce_increments(editor: Editor, block: Node) -> None:
    """A branch on parameters drops what an `_lp` function adds, unless it visibly adds too."""
    if not any(name.endswith("_lp") for name in editor.tree.functions):
        return
    has_target = block.text != "transformed parameters"
    in_braces = {child for node in block.walk() if node.kind == "block" for child in node.children}
    for node in block.walk():
        if node.kind in _COMPOUND:
            parts, place = node.children[:-1:2], node.children[1]
        elif node.kind in _SIMPLE and not (node.kind == "evaluate" and has_target):
            parts, place = node.children, node
        else:
            continue
        if any(n.kind == "call" and n.text.endswith("_lp") for p in parts for n in p.walk()):
            to_jacobian = f"{{ real {_local('zero', node)} = lower_bound_jacobian(0.0, 0.0); }} "
            editor.wrap(place, "target += 0; " if has_target else to_jacobian)
            if place not in in_braces:
                editor.wrap(place, "{ ", " }")


def _local(purpose: str, statement: Node) -> str:
    """A name that no other scope has, as `separate_locals` gives to the program's own."""
    return f"{PREFIX}{purpose}_{statement.start}"
