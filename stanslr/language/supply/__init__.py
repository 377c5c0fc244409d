"""Write in plain Stan what the embedded backend lacks. Every line stays where it is."""

from functools import lru_cache

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply.functions import supply_functions
from stanslr.language.supply.inlining import prevent_inlining
from stanslr.language.supply.scopes import separate_locals
from stanslr.language.supply.statements import rewrite_statements


@lru_cache(maxsize=16)
def supplied(code: str) -> str:
    """A valid program with the same density and outputs. Most come back unchanged."""
    editor = Editor(parse(separate_locals(code)))
    rewrite_statements(editor)
    return prevent_inlining(supply_functions(editor.code()))
