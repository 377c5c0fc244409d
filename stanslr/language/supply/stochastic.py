"""Stochastic matrices, which stanli 0.24 cannot declare, as plain ones. Lines stay in place."""

from stanslr.language.cuts import with_statements
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.reserved import numbered
from stanslr.language.supply.definitions import PREFIX
from stanslr.language.syntax import Tree, Variable, variables

_WAYS = {"row_stochastic_matrix": "row", "column_stochastic_matrix": "column"}


def free_name(name: str) -> str:
    """Of the parameter that holds a stochastic matrix's unconstrained coordinates."""
    return numbered(name, 0)


def stochastic_parameters(code: str) -> dict[str, str]:
    """Each with "row" or "column". None, if the parameters block itself reads one of them."""
    tree = parse(code)
    found = {v.text: _WAYS[v.declared.text] for v in _declared(tree, "parameters")}
    nodes = tree.blocks["parameters"].walk() if found else ()
    return {} if any(node.kind == "name" and node.text in found for node in nodes) else found


def without_stochastic_types(code: str) -> str:
    """A parameter becomes the first transformed parameter. Any other gets a check of its own."""
    tree = parse(code)
    if _WAYS.keys().isdisjoint(tree.tokens):
        return code
    editor, added = Editor(tree), []
    for block in tree.blocks:
        declared = _declared(tree, block)
        if not declared or (block == "parameters" and not stochastic_parameters(code)):
            continue
        for variable in declared:
            editor.set(variable.declared.sizes[0].start - 2, "matrix")
        if block == "parameters":
            added.append(("transformed parameters", _constrained(editor, declared), True))
        else:
            checks = " ".join(_check(editor, variable) for variable in declared)
            added.append(
                ("transformed data" if block == "data" else block, checks, block == "data")
            )
    code = editor.code()
    for block, statements, first in added:
        code = with_statements(code, block, statements, first)
    return code


def _declared(tree: Tree, block: str) -> list[Variable]:
    return [v for v in variables(tree.statements(block)) if v.declared.text in _WAYS]


def _constrained(editor: Editor, declared: list[Variable]) -> str:
    statements = " ".join(
        f"{editor.text(v.declared)} {v.text} = "
        f"stochastic_{_WAYS[v.declared.text]}_jacobian({free_name(v.text)});"
        for v in declared
    )
    for variable in declared:
        editor.set(variable.start, free_name(variable.text))
    for kind in {variable.declared for variable in declared}:
        editor.wrap(kind.sizes[_WAYS[kind.text] == "row"], "(", ") - 1")
    return statements


def _check(editor: Editor, variable: Variable) -> str:
    kind, loops, element = variable.declared, "", variable.text
    way = _WAYS[kind.text]
    for axis, size in enumerate([*kind.array, kind.sizes[way == "column"]]):
        counter = f"{PREFIX}at_{variable.start}_{axis}"
        loops += f"for ({counter} in 1:({editor.text(size)})) "
        is_column = axis == len(kind.array) and way == "column"
        element += f"[:, {counter}]" if is_column else f"[{counter}]"
    return (
        f"{loops}if (!({PREFIX}simplex_error(to_vector({element})) <= 1e-8)) "
        f'reject("each {way} of {variable.text} must be a simplex");'
    )
