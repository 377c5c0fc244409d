"""Give a program the functions that stanli 0.24 lacks, and point its calls at them."""

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.scope import Scope
from stanslr.language.supply.definitions import (
    AS_VECTORS,
    PREFIX,
    definition,
    definitions_for,
    density_name,
    library,
)
from stanslr.language.syntax import Node, Tree

# stanli runs these blocks, at least at times, on an interpreter that knows fewer functions.
_INTERPRETED = ("transformed data", "generated quantities")
_KERNELS = ("gp_exp_quad_cov", "gp_exponential_cov", "gp_matern32_cov", "gp_matern52_cov")


def supply_functions(code: str) -> str:
    tree = parse(code)
    editor, scope = Editor(tree), Scope(tree)
    distributions = {node.children[1] for node in tree.nodes if node.kind == "sample"}
    wanted = set()
    for call in (node for node in scope.walk() if node.kind == "call"):
        name = density_name(call.text.removeprefix(PREFIX) + "_lpdf" * (call in distributions))
        if PREFIX + name not in library() or not _is_supplied(call, name, tree, scope):
            continue
        wanted.add(PREFIX + name)
        editor.set(call.start, PREFIX + call.text.removeprefix(PREFIX))
        for position in definition(PREFIX + name).as_vectors:
            wanted.add(AS_VECTORS)
            editor.wrap(call.children[position], f"{AS_VECTORS}(", ")")
    if not wanted:
        return code
    if "functions" not in tree.blocks:
        return f"functions {{ {definitions_for(wanted)} }} {editor.code()}"
    editor.set(tree.blocks["functions"].start + 1, f"{{ {definitions_for(wanted)} ")
    return editor.code()


def _is_supplied(call: Node, name: str, tree: Tree, scope: Scope) -> bool:
    """stanli has some functions in part. Its own are faster, and keep the calls that they can."""
    if call.text.startswith(PREFIX):
        return call.text not in tree.functions
    if name in tree.functions or scope.mentions_complex(call):
        return False
    arguments, is_interpreted = call.children, tree.block_of(call) in _INTERPRETED
    if name in _KERNELS:
        return len(arguments) == 4
    if name in ("multi_normal_rng", "multi_normal_cholesky_rng"):
        return scope.is_array(arguments[0])
    if name == "csr_matrix_times_vector":
        return is_interpreted
    if name == "log_mix":
        return is_interpreted or len(arguments) == 2
    has_container = any(scope.is_array(a) or scope.is_matrix(a) for a in arguments)
    if name.endswith(("_unconstrain", "cdf")):  # the library has their plainest overload alone
        return not has_container
    return has_container or name != "prod"
