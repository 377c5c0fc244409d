"""Give each local variable a name of its own. stanli can crash where two scopes share one."""

from collections import Counter

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.reserved import numbered
from stanslr.language.scope import Scope
from stanslr.language.syntax import Node, Variable, variables


def separate_locals(code: str) -> str:
    tree = parse(code)
    editor, scope = Editor(tree), Scope(tree)
    functions = tree.statements("functions")
    others = [block for name, block in tree.blocks.items() if name != "functions"]
    outermost = {v for part in (*functions, *others) for v in variables(part.children)}
    shared = set[Node]().union(_shared(others), *(_shared([f]) for f in functions)) - outermost
    for node in scope.walk():
        variable = scope.variables.get(node.text) if node.kind == "name" else node
        if variable in shared and variable is not None and node.text not in tree.functions:
            editor.set(node.start, numbered(node.text, variable.start))
    return editor.code() if shared else code


def _shared(parts: list[Node]) -> set[Variable]:
    """The variables of these parts whose name is declared more than once in them."""
    declared = [node for part in parts for node in part.walk() if isinstance(node, Variable)]
    counts = Counter(variable.text for variable in declared)
    return {variable for variable in declared if counts[variable.text] > 1}
