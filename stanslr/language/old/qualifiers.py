"""Arguments that now need the qualifier `data`, because they reach a solver that demands it."""

from stanslr.language.syntax import Node, Tree

# The position from which every argument must be data.
_DATA_FROM = {
    **{f"integrate_ode{method}": 5 for method in ("", "_rk45", "_bdf", "_adams")},
    **dict.fromkeys(("algebra_solver", "algebra_solver_newton", "map_rect"), 3),
    "integrate_1d": 4,
}


def unqualified_arguments(tree: Tree) -> set[Node]:
    """Their declarations. A function that passes its own argument to one of them needs it too."""
    found: set[Node] = set()
    if _DATA_FROM.keys().isdisjoint(tree.tokens):
        return found
    functions = [function for overloads in tree.functions.values() for function in overloads]
    while more := {a for f in functions for a in _needed(tree, f, found)} - found:
        found |= more
    # A forward declaration must agree with its definition.
    for overloads in tree.functions.values():
        if len(overloads) == 2 and overloads[0].children[-1].kind == "empty":
            pairs = zip(overloads[0].children, overloads[1].children, strict=False)
            found |= {declared for declared, defined in pairs if defined in found}
    return found


def _needed(tree: Tree, function: Node, known: set[Node]) -> set[Node]:
    passed: list[Node] = []
    for call in (node for node in function.walk() if node.kind == "call"):
        if call.text in _DATA_FROM:
            passed += call.children[_DATA_FROM[call.text] :]
        for callee in tree.functions.get(call.text, ()):
            pairs = zip(call.children, callee.children[1:], strict=False)
            passed += [value for value, declared in pairs if declared in known]
    names = {(value.children[0] if value.kind == "index" else value).text for value in passed}
    return {
        argument
        for argument in function.children[1:-1]
        if argument.children[1].text in names
        and argument.children[0].text != "int"
        and tree.tokens[argument.start] != "data"
    }
