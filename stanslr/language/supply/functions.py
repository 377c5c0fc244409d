"""Give a program the functions that stanli 0.24 lacks or gets wrong, and call those instead."""

from collections.abc import Callable, Mapping, Sequence

from stanslr.language.builtins import DISCRETE
from stanslr.language.cuts import with_functions
from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply.definitions import (
    AS_VECTORS,
    PREFIX,
    definition,
    definitions_for,
    density_name,
    library,
)
from stanslr.language.supply.respellings import RESPELLINGS
from stanslr.language.syntax import Node, Tree

# The types of the arguments of those calls that are Stan's own functions. Each call is given with
# its first argument, which for a distribution is the variate.
ArgumentTypes = Callable[[Tree, Mapping[Node, Node]], Mapping[Node, Sequence[str]]]

# stanli runs these blocks, at least at times, on an interpreter that knows fewer functions.
_INTERPRETED = ("transformed data", "generated quantities")
_KERNELS = ("gp_exp_quad_cov", "gp_exponential_cov", "gp_matern32_cov", "gp_matern52_cov")


def redirect_calls(code: str, argument_types: ArgumentTypes, interpreted: bool) -> str:
    """`interpreted` says that stanli's interpreter is to run every block."""
    tree = parse(code)
    variates = {node.children[1]: node.children[0] for node in tree.nodes if node.kind == "sample"}
    names = {
        call: name
        for call in tree.nodes
        if call.kind == "call" and (call.children or call in variates)
        if PREFIX + (name := _function_name(call, call in variates)) in library()
        or name in RESPELLINGS
    }
    # Types cost a run of stanc, and every program from brms has this call with four numbers.
    for call in [call for call, name in names.items() if name == "student_t_lccdf"]:
        if all(argument.kind == "number" for argument in call.children):
            del names[call]
    if not names:
        return code
    types = argument_types(tree, {call: variates.get(call) or call.children[0] for call in names})
    editor = Editor(tree)
    for call in (call for call in names if call in types):
        if is_supplied(
            names[call], types[call], interpreted or tree.block_of(call) in _INTERPRETED
        ):
            if names[call] in RESPELLINGS:
                RESPELLINGS[names[call]](editor, call)
                continue
            editor.set(call.start, _supplied_name(call, call in variates))
            arguments = [variates[call], *call.children] if call in variates else call.children
            for position in definition(PREFIX + names[call]).as_vectors:
                editor.wrap(arguments[position], f"{AS_VECTORS}(", ")")
    return editor.code()


def with_definitions(code: str) -> str:
    """Add the library's functions that the program calls."""
    tree = parse(code)
    distributions = {node.children[1] for node in tree.nodes if node.kind == "sample"}
    called = {_function_name(n, n in distributions) for n in tree.nodes if n.kind == "call"}
    wanted = (called & library().keys()) - tree.functions.keys()
    return with_functions(code, definitions_for(wanted)) if wanted else code


def is_supplied(name: str, types: Sequence[str], interpreted: bool = True) -> bool:
    """stanli has some functions in part. Its own are faster, and keep the calls that are right."""
    if name in RESPELLINGS:
        return name != "student_t_lccdf" or (interpreted and set(types) != {"real"})
    if PREFIX + name not in library() or not definition(PREFIX + name).accepts(types):
        return False
    if name in _KERNELS:  # it has one set of points, and takes the first length scale for all
        return len(types) == 4 or types[0] == "array[] vector"
    if name == "csr_matrix_times_vector" or (name == "log_mix" and len(types) == 3):
        return interpreted
    return True


def _supplied_name(call: Node, follows_tilde: bool) -> str:
    """A density that has constants to drop has a `_kernel` without them."""
    family, _, suffix = (call.text + "_lupdf" * follows_tilde).rpartition("_")
    if suffix == "lupdf" and f"{PREFIX}{family}_kernel_lpdf" in library():
        return f"{PREFIX}{family}_kernel{'' if follows_tilde else '_lpdf'}"
    return PREFIX + call.text


def _function_name(call: Node, follows_tilde: bool) -> str:
    if not follows_tilde:
        return density_name(call.text)
    return call.text + ("_lpmf" if call.text.removeprefix(PREFIX) in DISCRETE else "_lpdf")
