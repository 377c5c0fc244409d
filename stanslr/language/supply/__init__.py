"""Write in plain Stan what the embedded backend lacks. Every line stays where it is."""

from functools import lru_cache

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.supply.functions import ArgumentTypes, redirect_calls, with_definitions
from stanslr.language.supply.inlining import prevent_inlining
from stanslr.language.supply.scopes import separate_locals
from stanslr.language.supply.statements import rewrite_statements
from stanslr.language.supply.stochastic import without_stochastic_types
from stanslr.language.supply.truncation import spell_out_truncation


@lru_cache(maxsize=16)
def supplied(code: str, argument_types: ArgumentTypes, interpreted: bool = False) -> str:
    """A valid program with the same density and outputs. Most come back unchanged."""
    code = redirect_calls(spell_out_truncation(code), argument_types, interpreted)
    editor = Editor(parse(separate_locals(without_stochastic_types(code))))
    rewrite_statements(editor)
    return prevent_inlining(with_definitions(editor.code()))
