"""A program with every constant kept, and with probes that measure its priors.

The probes are extra parameters, two for each of the program's, that multiply extra terms. With all
at zero the density is the program's own. Setting one to 1 adds its terms, through whatever loops,
branches and sums of `lprior` lead to `target`:

- the first adds a positive score for each element that a prior covers, less that of every element,
  so it adds nothing just when each has one prior;
- the second adds the log of the priors' mass within the parameter's bounds.
"""

from collections.abc import Sequence

from stanslr.language.builtins import DISCRETE
from stanslr.language.cuts import GENERATED, with_functions, without_blocks
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply.truncation import spell_out_truncation
from stanslr.results.evidence.priors import Parameter, Prior

_PROBE, _FLAT, _SCORE, _AT = (f"stanslr_{name}" for name in ("probe", "flat", "score", "at"))


def with_constants(code: str) -> str:
    """`~` and `_lupdf` become `_lpdf`. The generated quantities are left out."""
    tree = parse(spell_out_truncation(without_blocks(code, GENERATED)))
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
            term = _call(name, editor.text(variate), [*map(editor.text, call.children)])
            editor.replace(node, f"target += {term};")
    return editor.code()


def with_probes(code: str, parameters: Sequence[Parameter]) -> str:
    if not parameters:
        return code
    if "model" not in parse(code).blocks:
        code = f"{without_blocks(code, GENERATED)}\nmodel {{ }}"
    tree = parse(code)
    editor, closing = Editor(tree), ""
    functions = dict.fromkeys(_flatteners(max(p.array_rank for p in parameters)))
    for i, parameter in enumerate(parameters):
        cover, mass = f"{_PROBE}[{2 * i + 1}]", f"{_PROBE}[{2 * i + 2}]"
        elements = f"{_FLAT}({parameter.name})"
        if parameter.priors:
            closing += f"target += -{cover} * {_SCORE}({elements}); "
        elif parameter.lower and parameter.upper:
            widths = f"{_FLAT}(({parameter.upper}) - ({parameter.lower}))"
            closing += f"target += {mass} * rows({elements}) * mean(log({widths})); "
        for prior in parameter.priors:
            node, covered = prior.density.node, f"{_FLAT}({editor.text(prior.density.variate)})"
            terms = f"{cover} * {_SCORE}({covered})"
            if prior.lower or prior.upper:
                terms += (
                    f" + {mass} * rows({covered}) * ({_mean_log_mass(editor, prior, functions)})"
                )
            if node.kind == "sample":
                editor.wrap(node, "{ ", f" target += {terms}; }}")
            else:
                editor.wrap(node, "(", f" + {terms})")
    editor.set(tree.blocks["parameters"].stop - 1, f"vector[{2 * len(parameters)}] {_PROBE}; }}")
    editor.set(tree.blocks["model"].stop - 1, f"{closing}}}")
    return with_functions(editor.code(), " ".join(functions))


def _mean_log_mass(editor: Editor, prior: Prior, functions: dict[str, None]) -> str:
    """Of the prior, after any truncation of its own. What it calls is added to `functions`."""
    density = prior.density
    arguments = [f"{_FLAT}({editor.text(argument)})" for argument in density.arguments]

    def between(lower: str | None, upper: str | None) -> str:
        name, definition = _mass_function(density.family, len(arguments), bool(lower), bool(upper))
        functions[definition] = None
        ends = [f"{_FLAT}({end})" for end in (lower, upper) if end]
        return f"{name}({', '.join(ends + arguments)})"

    ends = [None if end.kind == "empty" else editor.text(end) for end in density.truncation]
    if not any(ends):
        return between(prior.lower, prior.upper)
    lower, upper = (
        f"{tighter}({bound}, {end})" if bound and end else bound or end
        for tighter, bound, end in zip(
            ("fmax", "fmin"), (prior.lower, prior.upper), ends, strict=True
        )
    )
    return f"{between(lower, upper)} - {between(*ends)}"


def _mass_function(family: str, count: int, has_lower: bool, has_upper: bool) -> tuple[str, str]:
    """Its name and definition. Each argument is a vector of one element, or of one an element."""
    ends = ["low"] * has_lower + ["high"] * has_upper
    names = [*ends, *(f"a{i}" for i in range(count))]
    arguments = [f"{_AT}({name}, i)" for name in names[len(ends) :]]
    below = [_call(f"{family}_lcdf", f"{_AT}({end}, i)", arguments) for end in ends]
    if family == "uniform":  # Stan's distribution function is wrong beyond its support
        first, last = arguments
        low = f"fmax({_AT}(low, i), {first})" if has_lower else first
        high = f"fmin({_AT}(high, i), {last})" if has_upper else last
        term = f"log(({high} - {low}) / ({last} - {first}))"
    elif has_lower and has_upper:
        term = f"log_diff_exp({below[1]}, {below[0]})"
    else:
        term = below[0] if has_upper else _call(f"{family}_lccdf", f"{_AT}(low, i)", arguments)
    name = f"stanslr_mass_{family}_{'_'.join(ends)}"
    longest = "".join(f"rows({name}) > 1 ? rows({name}) : " for name in names) + "1"
    return name, (
        f"real {name}({', '.join(f'vector {name}' for name in names)}) {{ real total = 0; "
        f"int n = {longest}; for (i in 1:n) total += {term}; return total / n; }}"
    )


def _flatteners(array_rank: int) -> list[str]:
    """Overloads that make a vector of any value, and two functions of such vectors."""
    definitions = [
        f"vector {_FLAT}(real x) {{ return rep_vector(x, 1); }}",
        *(
            f"vector {_FLAT}({kind} x) {{ return to_vector(x); }}"
            for kind in ("vector", "row_vector", "matrix", "array[] real")
        ),
    ]
    for rank in range(1, array_rank + 1):
        for kind in ("vector", "row_vector", "matrix", *["real"] * (rank > 1)):
            definitions.append(
                f"vector {_FLAT}(array[{',' * (rank - 1)}] {kind} x) {{ "
                "vector[num_elements(x)] whole; for (i in 1:size(x)) { int n = num_elements(x[i]); "
                f"whole[(i - 1) * n + 1 : i * n] = {_FLAT}(x[i]); }} return whole; }}"
            )
    return [
        *definitions,
        f"real {_SCORE}(vector x) {{ return sum(2 + sin(x)); }}",
        f"real {_AT}(vector x, int i) {{ return x[rows(x) > 1 ? i : 1]; }}",
    ]


def _call(name: str, variate: str, arguments: Sequence[str]) -> str:
    return f"{name}({variate}{' | ' * bool(arguments)}{', '.join(arguments)})"
