"""A program with probes: extra parameters that measure its terms as it runs.

With every probe at zero the density is the program's own. Setting one to 1 adds a quantity to it,
through whatever loops, branches and sums of `lprior` lead to `target`.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from stanslr.language.cuts import with_functions, with_statements
from stanslr.language.edits import Editor
from stanslr.language.syntax import Node
from stanslr.results.evidence.priors import Parameter, Prior, Reading
from stanslr.results.evidence.rewrite import density_call

_PROBE, _FLAT, _SCORE, _AT = (f"stanslr_{name}" for name in ("probe", "flat", "score", "at"))

# A probe's purpose, and the parameter's name or the node that it concerns:
#   "understood"  takes every prior, and every density or probability of the data, away
#   "value"       adds a statement's or a probability's value a second time
#   "cover"       adds a score for each element that a prior covers, less that of every element,
#                 and so adds nothing just when each element has one prior
#   "mass"        adds the log of a prior's mass within the bounds, or of a flat prior's volume
Purpose: TypeAlias = Literal["understood", "value", "cover", "mass"]
Probe: TypeAlias = tuple[Purpose, Node | str]
UNDERSTOOD: Probe = "understood", ""


@dataclass(frozen=True)
class Probed:
    code: str
    probes: list[Probe]  # in the order of their coordinates, which follow the program's own


def with_probes(reading: Reading) -> Probed:
    tree, editor, probes = reading.tree, Editor(reading.tree), [UNDERSTOOD]
    functions = dict.fromkeys(_flatteners(max(p.array_rank for p in reading.parameters) + 1))

    def probe(purpose: Purpose, subject: Node | str) -> str:
        if (purpose, subject) not in probes:
            probes.append((purpose, subject))
        return f"{_PROBE}[{probes.index((purpose, subject)) + 1}]"

    kept, closing = f"(1 - {probe(*UNDERSTOOD)})", ""
    around = dict.fromkeys(reading.likelihood, (f"({kept} * ", ")"))
    probabilities = list(reading.censoring)
    for parameter in reading.parameters:
        cover, elements = probe("cover", parameter.name), f"{_FLAT}({parameter.name})"
        if parameter.priors:
            closing += f"target += -{cover} * {_SCORE}({elements}); "
        elif parameter.lower and parameter.upper:
            closing += f"target += {probe('mass', parameter.name)} * {_log_volume(parameter)}; "
        for prior in parameter.priors:
            node, covered = prior.density.node, f"{_FLAT}({editor.text(prior.density.variate)})"
            terms = f"{cover} * {_SCORE}({covered}){_repeats(editor, prior, covered)}"
            if prior.lower or prior.upper:
                mean = _mean_log_mass(editor, prior, functions)
                terms += f" + {probe('mass', node)} * rows({covered}) * ({mean})"
            is_statement = node.kind == "sample"
            around[node] = (
                ("{ ", f" target += {terms}; }}")
                if is_statement
                else (f"({kept} * ", f" + {terms})")
            )
            probabilities += [prior.scaling] if prior.scaling else []
    around |= {node: (f"(({kept} + {probe('value', node)}) * ", ")") for node in probabilities}
    # A statement that adds one understood term and nothing else needs no probe.
    unknown = [node for node in reading.increments if node.children[1] not in around]
    for node in unknown:
        around[node.children[1]] = f"(1 + {probe('value', node)}) * sum({_FLAT}(", "))"
    for node in filter(around.__contains__, tree.nodes):
        editor.wrap(node, *around[node])
    editor.set(tree.blocks["parameters"].stop - 1, f"vector[{len(probes)}] {_PROBE}; }}")
    code = with_statements(editor.code(), "model", closing, first=False)
    return Probed(with_functions(code, " ".join(functions)), probes)


def _log_volume(parameter: Parameter) -> str:
    widths = f"{_FLAT}(({parameter.upper}) - ({parameter.lower}))"
    return f"rows({_FLAT}({parameter.name})) * mean(log({widths}))"


def _repeats(editor: Editor, prior: Prior, covered: str) -> str:
    """A factor, since a number takes a prior from each element of a longer argument."""
    arguments = prior.density.arguments if prior.is_univariate else ()
    lengths = [f"rows({_FLAT}({editor.text(a)}))" for a in arguments if a.kind != "number"]
    return "".join(f" * fmax(1, {length} - rows({covered}) + 1)" for length in lengths)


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
    below = [density_call(f"{family}_lcdf", f"{_AT}({end}, i)", arguments) for end in ends]
    if family == "uniform":  # Stan's distribution function is wrong beyond its support
        first, last = arguments
        low = f"fmax({_AT}(low, i), {first})" if has_lower else first
        high = f"fmin({_AT}(high, i), {last})" if has_upper else last
        term = f"log(({high} - {low}) / ({last} - {first}))"
    elif has_lower and has_upper:
        term = f"log_diff_exp({below[1]}, {below[0]})"
    else:
        term = (
            below[0] if has_upper else density_call(f"{family}_lccdf", f"{_AT}(low, i)", arguments)
        )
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
