"""Write out what `T[L, U]` means, in plain statements. Every line stays where it is.

stanc gives the normalizing term that it generates the type of an integer, and stanli 0.24 rounds
it. So a truncated vector loses the term, and a truncation in a `while` loop rejects every point.
"""

from stanslr.language.builtins import DISCRETE
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.syntax import Node
from stanslr.targets.embedded_cuts import with_functions

# Overloads stand in for types, which the parser does not know.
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


def spell_out_truncation(code: str) -> str:
    tree = parse(code)
    truncated = [node for node in tree.nodes if node.kind == "sample" and len(node.children) == 3]
    if not truncated:
        return code
    editor = Editor(tree)
    for statement in truncated:
        ends = statement.children[2]
        added = _statements(editor, statement)
        editor.remove(ends.start, ends.stop)
        editor.wrap(statement, "{ ", f" {added} }}")
    return with_functions(editor.code(), _CONVERSIONS)


def _statements(editor: Editor, statement: Node) -> str:
    variate, call, ends = statement.children
    y, family, arguments = editor.text(variate), call.text, list(map(editor.text, call.children))
    lower, upper = ("" if e.kind == "empty" else f"({editor.text(e)})" for e in ends.children)
    tests = [f"min({_REALS}({y})) < {lower}"] * bool(lower)
    tests += [f"max({_REALS}({y})) > {upper}"] * bool(upper)
    text = "".join(f"if ({test}) target += negative_infinity(); " for test in tests)
    functions = editor.tree.functions
    if lower and (family in DISCRETE or f"{family}_lpmf" in functions):
        lower = f"{lower} - 1"

    def term(values: list[str]) -> str:
        rest = f" | {', '.join(values)})" if values else ")"
        if lower and upper:
            return f"log_diff_exp({family}_lcdf({upper}{rest}, {family}_lcdf({lower}{rest})"
        return f"{family}_lccdf({lower}{rest}" if lower else f"{family}_lcdf({upper}{rest}"

    # Scalar arguments give one term, which counts for each element of the variate.
    are_scalars = " * ".join([f"(size({value}) == 1)" for value in arguments] or ["1"])
    weight = f"(1 + {are_scalars} * (size({y}) - 1))"
    if not (lower and upper and arguments) or f"{family}_lcdf" in functions:
        return f"{text}target += -{weight} * {term(arguments)};" if tests else ""
    names = [f"stanslr_argument_{call.start}_{i}" for i in range(len(arguments))]
    for i, (name, value) in enumerate(zip(names, arguments, strict=True)):
        if i < _INTEGER_ARGUMENTS.get(family, 0):
            text += f"array[size({value})] int {name} = {_INTEGERS}({value}); "
        else:
            text += f"vector[size({value})] {name} = {_REALS}({value}); "
    count = "".join(f"size({name}) != 1 ? size({name}) : " for name in names) + "1"
    n = f"stanslr_term_{call.start}"
    each = term([f"{name}[1 + (size({name}) > 1) * ({n} - 1)]" for name in names])
    return f"{text}for ({n} in 1:({count})) target += -{weight} * {each};"
