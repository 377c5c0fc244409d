"""Write out what `T[L, U]` means, in plain statements. Every line stays where it is.

stanc gives the normalizing term that it generates the type of an integer, and stanli 0.24 rounds
it. So a truncated vector loses the term, and a truncation in a `while` loop rejects every point.
"""

import re
from collections.abc import Callable
from functools import partial

from stanslr.language.builtins import DISCRETE
from stanslr.language.cuts import with_functions
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.scope import Scope
from stanslr.language.syntax import Node, Tree, Type

# Overloads stand in for the types that are not known here.
_REALS, _INTEGERS = "stanslr_as_vector", "stanslr_as_integers"
_CONVERSIONS = " ".join(
    [
        f"vector {_REALS}(real x) {{ return rep_vector(x, 1); }}",
        f"vector {_REALS}(vector x) {{ return x; }}",
        f"vector {_REALS}(row_vector x) {{ return x'; }}",
        f"vector {_REALS}(array[] real x) {{ return to_vector(x); }}",
        f"array[] int {_INTEGERS}(int x) {{ return {{x}}; }}",
        f"array[] int {_INTEGERS}(array[] int x) {{ return x; }}",
    ]
)
_INTEGER_ARGUMENTS = {"binomial": 1, "beta_binomial": 1, "discrete_range": 2}
_REDUCES = re.compile(
    r"sum|prod|mean|sd|variance|min|max|size|rows|cols|num_elements|dot_\w+"
    r"|\w+_(lu?p[dm]f|l?c?cdf)"
)
_FILLS = re.compile(r"(rep|zeros|ones|linspaced|one_hot|identity|uniform)_\w+")


def spell_out_truncation(code: str) -> str:
    tree = parse(code)
    truncated = {node for node in tree.nodes if node.kind == "sample" and len(node.children) == 3}
    if not truncated:
        return code
    editor, scope = Editor(tree), Scope(tree)
    for statement in (node for node in scope.walk() if node in truncated):
        ends = statement.children[2]
        added = _statements(editor, statement, partial(_is_scalar, tree, scope))
        editor.remove(ends.start, ends.stop)
        editor.wrap(statement, "{ ", f" {added} }}")
    return with_functions(editor.code(), _CONVERSIONS)


def _statements(editor: Editor, statement: Node, is_scalar: Callable[[Node], bool]) -> str:
    variate, call, ends = statement.children
    y, family, arguments = editor.text(variate), call.text, list(map(editor.text, call.children))
    lower, upper = ("" if e.kind == "empty" else f"({editor.text(e)})" for e in ends.children)
    least, most = (
        f"({y})" if is_scalar(variate) else f"{f}({_REALS}({y}))" for f in ("min", "max")
    )
    tests = [f"{least} < {lower}"] * bool(lower) + [f"{most} > {upper}"] * bool(upper)
    text = "".join(f"if ({test}) target += negative_infinity(); " for test in tests)
    functions = editor.tree.functions
    if lower and (family in DISCRETE or f"{family}_lpmf" in functions):
        lower = f"{lower} - 1"

    # Scalar arguments give one term, which counts for each element of the variate.
    others = [i for i, argument in enumerate(call.children) if not is_scalar(argument)]
    are_scalars = "".join(f"(size({arguments[i]}) == 1) * " for i in others)
    weight = "" if is_scalar(variate) else f"(1 + {are_scalars}(size({y}) - 1)) * "
    if lower and upper and others and f"{family}_lcdf" not in functions:
        count, n = "", f"stanslr_term_{call.start}"
        for i in others:
            name, value = f"stanslr_argument_{call.start}_{i}", arguments[i]
            if i < _INTEGER_ARGUMENTS.get(family, 0):
                text += f"array[size({value})] int {name} = {_INTEGERS}({value}); "
            else:
                text += f"vector[size({value})] {name} = {_REALS}({value}); "
            count += f"size({name}) != 1 ? size({name}) : "
            arguments[i] = f"{name}[1 + (size({name}) > 1) * ({n} - 1)]"
        text += f"for ({n} in 1:({count}1)) "
    rest = f" | {', '.join(arguments)})" if arguments else ")"
    term = f"{family}_lccdf({lower}{rest}" if lower else f"{family}_lcdf({upper}{rest}"
    if lower and upper:
        term = f"log_diff_exp({family}_lcdf({upper}{rest}, {family}_lcdf({lower}{rest})"
    return f"{text}target += -{weight}{term};" if tests else ""


def _is_scalar(tree: Tree, scope: Scope, node: Node) -> bool:
    """Whether it is known to be. In a branch, stanli cannot find the size of every expression."""
    kind, name, parts = node.kind, node.text, list(node.children)
    if kind == "call" and name in tree.functions:
        return all(_rank(function.children[0]) == 0 for function in tree.functions[name])
    if kind == "call" and (_REDUCES.fullmatch(name) or _FILLS.fullmatch(name)):
        return not _FILLS.fullmatch(name)
    if kind in ("name", "index"):
        parts = []
        while node.kind == "index":
            node, *indices = node.children
            parts += indices
        if node.kind != "name":
            return False
        if node.text in scope.variables:
            if _rank(scope.variables[node.text].declared) != len(parts):
                return False
        elif parts or any(
            loop.kind == "for" and loop.text == node.text and loop.children[0].kind != "range"
            for loop in tree.nodes
        ):
            return False
    elif kind not in ("number", "call", "sum", "group", "binary", "prefix", "choice"):
        return False
    return all(_is_scalar(tree, scope, part) for part in parts)


def _rank(declared: Node) -> int:
    assert isinstance(declared, Type)
    is_matrix = "matrix" in declared.text or declared.text.startswith("cholesky")
    return len(declared.array) + (declared.text not in ("int", "real")) + is_matrix
