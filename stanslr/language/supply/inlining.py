"""Keep stanc from inlining a function where that would change what it computes.

stanc inlines no overloaded function, so an overload that nothing calls is enough.
"""

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply.definitions import PREFIX, density_name
from stanslr.language.syntax import Node, Tree, Type

_EFFECTS = ("_rng", "_lp", "_jacobian")


def prevent_inlining(code: str) -> str:
    tree = parse(code)
    names = {f.text for f in tree.statements("functions") if _returns_in_while(f)}
    distributions = {node.children[1]: node for node in tree.nodes if node.kind == "sample"}
    for call in (node for node in tree.nodes if node.kind == "call"):
        name, arguments = density_name(call.text), list(call.children)
        if call in distributions:
            name += "_lpdf" if f"{name}_lpdf" in tree.functions else "_lpmf"
            arguments.insert(0, distributions[call].children[0])
        if name in tree.functions and _repeats_work(tree, name, arguments):
            names.add(name)
    if not names:
        return code
    editor = Editor(tree)
    overloads = " ".join(map(_unused_overload, sorted(names)))
    editor.set(tree.blocks["functions"].start + 1, f"{{ {overloads} ")
    return editor.code()


def _returns_in_while(function: Node) -> bool:
    """Inlined, such a return only leaves the loop."""
    loops = (node for node in function.walk() if node.kind == "while")
    return any(node.kind == "return" for loop in loops for node in loop.walk())


def _repeats_work(tree: Tree, name: str, arguments: list[Node]) -> bool:
    """Inlining evaluates a container argument at each of its uses, so a draw is drawn again.

    For the supplied functions, which use their arguments often, any work is too much to repeat.
    """
    is_supplied = name.startswith(PREFIX)
    types = [declared.children[0] for declared in tree.functions[name][0].children[1:-1]]
    return any(
        node.kind != "name" if is_supplied else node.kind == "call" and node.text.endswith(_EFFECTS)
        for kind, argument in zip(types, arguments, strict=False)
        if isinstance(kind, Type) and (kind.array or kind.text not in ("int", "real"))
        for node in argument.walk()
    )


def _unused_overload(name: str) -> str:
    first = "int" if name.endswith("_lpmf") else "real"
    return f'real {name}({first} x, array[,,,,,,,] int y) {{ reject(""); }}'
