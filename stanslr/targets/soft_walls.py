"""A program whose hard edges are slopes, so that a gradient leads into its support.

Outside a `uniform`, a `pareto` or a truncation, Stan gives a density of zero and no message.
"""

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.syntax import Node

# The places of the lower and upper edge among the arguments that follow the variate.
_EDGES = {"uniform": (0, 1), "pareto": (0, None)}


def with_soft_walls(code: str, width: float) -> str | None:
    """Each edge as a normal distribution function of this width; None if there is no edge."""
    tree = parse(code)
    if generated := tree.blocks.get("generated quantities"):
        tree = parse(code[: tree.offsets[generated.start]])
    editor, found = Editor(tree), False

    def walls(variate: Node, lower: Node | None, upper: Node | None) -> str:
        y = editor.text(variate)
        pairs = [(y, editor.text(lower))] if lower else []
        pairs += [(editor.text(upper), y)] if upper else []
        return " + ".join(f"normal_lcdf({above} | {below}, {width:e})" for above, below in pairs)

    def own_walls(name: str, variate: Node, arguments: list[Node]) -> str:
        return walls(variate, *(None if i is None else arguments[i] for i in _EDGES[name]))

    for node in tree.nodes:
        name, _, suffix = node.text.rpartition("_")
        if node.kind == "call" and name in _EDGES and suffix in ("lpdf", "lupdf"):
            variate, *arguments = node.children
            editor.replace(node, f"({own_walls(name, variate, arguments)})")
            found = True
        elif node.kind == "sample" and (len(node.children) > 2 or node.children[1].text in _EDGES):
            variate, call, *truncation = node.children
            if call.text in _EDGES:
                statements = f"target += {own_walls(call.text, variate, list(call.children))};"
            else:
                statements = f"{editor.text(variate)} ~ {editor.text(call)};"
            ends = [None if e.kind == "empty" else e for t in truncation for e in t.children]
            if any(ends):
                statements += f" target += {walls(variate, *ends)};"
            editor.replace(node, f"{{ {statements} }}")
            found = True
    return editor.code() if found else None
