"""Give a program the definitions, from `library/`, of the functions that stanli 0.24 lacks."""

from functools import cache
from importlib.resources import files

from stanslr.language.edits import Editor
from stanslr.language.parser import parse

PREFIX = "stanslr_"


def supply_functions(code: str) -> str:
    tree = parse(code)
    editor = Editor(tree)
    wanted = {n.text for n in tree.nodes if n.kind == "call" and n.text.startswith(PREFIX)}
    text = " ".join(d for name in sorted(wanted - tree.functions.keys()) for d in _library()[name])
    if not text:
        return code
    if "functions" in tree.blocks:
        editor.set(tree.blocks["functions"].start + 1, f"{{ {text} ")
        return editor.code()
    return f"functions {{ {text} }} {code}"


@cache
def _library() -> dict[str, list[str]]:
    tree = parse(files(__package__).joinpath("library", "helpers.stan").read_text("utf-8"))
    return {name: list(map(Editor(tree).text, found)) for name, found in tree.functions.items()}
