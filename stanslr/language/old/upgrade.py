"""Rewrite what Stan has removed. Every line and comment stays where it is.

Only what today's Stan would refuse is touched, so a modern program comes back unchanged.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

from stanslr.language.builtins import CONDITIONAL_SUFFIXES
from stanslr.language.edits import Editor
from stanslr.language.old.calls import taken_names, with_own_names, without_suffixes
from stanslr.language.old.names import REMOVED_FUNCTIONS, reserved_names, user_densities
from stanslr.language.old.qualifiers import unqualified_arguments
from stanslr.language.parser import parse
from stanslr.language.reserved import MARK
from stanslr.language.scope import Scope
from stanslr.language.syntax import Node, Tree, Type, Variable
from stanslr.language.tokens import slashed_comments


class Upgraded(NamedTuple):
    code: str
    changes: tuple[str, ...]  # each kind of old syntax that was found
    renamed: dict[str, str]  # the new name for each reserved one


@lru_cache(maxsize=16)
def upgrade(code: str, mark: str = MARK) -> Upgraded:
    """The program in today's syntax. A reserved name gets `mark` after it."""
    slashed = slashed_comments(code)
    plain = without_suffixes(slashed)
    changes = ["# comments"] * (slashed != code) + ["a suffix after ~"] * (plain != slashed)
    upgrader = _Upgrader(parse(plain), mark).run()
    if (changes or upgrader.changes) and (taken := taken_names(upgrader.tree)):
        changes += [f"the name {name}" for name in taken]
        upgrader = _Upgrader(parse(with_own_names(plain)), mark).run()
    new = upgrader.editor.code() if upgrader.changes else upgrader.tree.code
    return Upgraded(new, tuple(dict.fromkeys([*upgrader.changes, *changes])), upgrader.reserved)


class _Upgrader:
    def __init__(self, tree: Tree, mark: str) -> None:
        self.tree, self.editor, self.scope = tree, Editor(tree), Scope(tree)
        self.changes: list[str] = []
        self.reserved = reserved_names(tree, mark)
        self._densities = user_densities(tree)
        self._distributions = {n.children[1] for n in tree.nodes if n.kind == "sample"}

    def run(self) -> Self:
        for node in self.scope.walk():
            self._visit(node)
        for argument in unqualified_arguments(self.tree):
            self.editor.wrap(argument, "data ")
            self.changes.append("arguments not marked as data")
        return self

    def _visit(self, node: Node) -> None:
        children = node.children
        if isinstance(node, Type):
            self._argument_type(node)
        elif isinstance(node, Variable):
            self._rename(node.start)
            if node.initial:
                self._arrow(node.initial)
        elif node.kind == "declare":
            self._arrays(children[0], [c for c in children if isinstance(c, Variable)])
        elif node.kind == "name":
            self._name(node)
        elif node.kind == "call" and node not in self._distributions:
            self._call(node)
        elif node.kind == "function":
            self._function_name(children[0].stop)
        elif node.kind == "for":
            self._rename(node.start + 2)
        elif node.kind == "assign":
            self._assignment(*children)
        elif node.kind in ("if", "while"):
            self._conditions(children[:-1:2], "{} != 0")
        elif node.kind in ("prefix", "binary") and node.text in ("!", "&&", "||"):
            self._conditions(children, "({} != 0)")

    def _rename(self, position: int) -> None:
        name = self.tree.tokens[position]
        if name in self.reserved:
            self.editor.set(position, self.reserved[name])
            self.changes.append(f"the name {name}")

    def _name(self, node: Node) -> None:
        if node.text == "lp__":
            self.editor.set(node.start, "target()")
            self.changes.append("lp__")
        else:
            self._rename(node.start)

    def _function_name(self, position: int) -> str:
        """Give a function today's name, and return that."""
        name = self.tree.tokens[position]
        if name in self.reserved and name in self.tree.functions:
            self._rename(position)
            return self.reserved[name]
        new = (self._densities if name in self.tree.functions else REMOVED_FUNCTIONS).get(
            name, name
        )
        if new != name:
            self.editor.set(position, new)
            self.changes.append("_log densities" if new.endswith(CONDITIONAL_SUFFIXES) else name)
        return new

    def _argument_type(self, declared: Type) -> None:
        """`real[,]` is `array[,] real`."""
        if declared.array and self.tree.tokens[declared.start] != "array":
            self.editor.remove(declared.start + 1, declared.stop)
            self.editor.wrap(declared, f"array[{',' * (len(declared.array) - 1)}] ")
            self.changes.append("arrays")

    def _arrays(self, declared: Node, variables: list[Variable]) -> None:
        """`real y[N]` is `array[N] real y`."""
        if self.tree.tokens[declared.start] == "array" or not any(v.array for v in variables):
            return
        editor, element = self.editor, self.editor.text(declared)
        for variable in variables:
            prefix = ""
            if variable.array:
                stop = variable.array[-1].stop + 1
                prefix = f"array{editor.between(variable.start + 1, stop)} "
                editor.remove(variable.start + 1, stop)
            if variable is variables[0]:
                editor.wrap(declared, prefix)
            else:
                editor.set(variable.start - 1, f"; {prefix}{element}")
                editor.set_gap(variable.start, editor.gap(variable.start) or " ")
        self.changes.append("arrays")

    def _arrow(self, value: Node) -> None:
        if self.tree.tokens[value.start - 1] == "-":
            self.editor.set(value.start - 2, "=")
            self.editor.set(value.start - 1, "")
            self.changes.append("<-")

    def _assignment(self, place: Node, value: Node) -> None:
        self._arrow(value)
        if place.text == "lp__" and value.kind == "sum" and value.children[0].text == "lp__":
            is_added = self.tree.tokens[value.start + 1] == "+"
            self.editor.remove(place.stop, value.start + 1 + is_added)
            self.editor.set(place.start, "target +=")
        # `a[:][1] = b` meant `a[:, 1] = b`.
        groups = []
        while place.kind == "index":
            groups.append(place)
            place = place.children[0]
        is_multiple = False
        for inner in reversed(groups[1:]):
            is_multiple = is_multiple or any(map(self.scope.is_array, inner.children[1:]))
            if is_multiple:
                self.editor.set(inner.stop - 1, ",")
                self.editor.set(inner.stop, " ")
                self.changes.append("nested indices in an assignment")

    def _call(self, call: Node) -> None:
        editor, arguments = self.editor, call.children
        name = self._function_name(call.start)
        if name.endswith(CONDITIONAL_SUFFIXES) and len(arguments) > 1:
            comma = arguments[0].stop
            if self.tree.tokens[comma] == ",":
                editor.set(comma, "|" if editor.gap(comma) else " |")
                self.changes += ["a comma in place of |"] * (name == call.text)
        if call.text in self.tree.functions:
            return
        if call.text == "increment_log_prob" and len(arguments) == 1:
            editor.set(call.start, "target +=")
            editor.set(call.start + 1, "" if editor.gap(call.start + 2) else " ")
            editor.remove(call.stop - 1, call.stop)
            self.changes.append(call.text)
        elif call.text == "if_else" and len(arguments) == 3:
            self._if_else(call, *arguments)
        elif call.text == "fabs" and not any(map(self.scope.is_array, arguments)):
            self._keep_real(call, arguments)

    def _keep_real(self, call: Node, values: Sequence[Node]) -> None:
        """An integer where the old function gave a real would change a later division."""
        if not any(map(self.scope.is_real, values)):
            self.editor.wrap(call, "(1.0 * ", ")")

    def _if_else(self, call: Node, condition: Node, first: Node, second: Node) -> None:
        self._conditions([condition], "{} != 0")
        if condition.kind == "choice":
            self.editor.wrap(condition, "(", ")")
        self.editor.set(call.start, "")
        self.editor.set(condition.stop, " ?")
        self.editor.set(first.stop, " :")
        self._keep_real(call, (first, second))
        self.changes.append(call.text)

    def _conditions(self, conditions: Sequence[Node], form: str) -> None:
        for condition in filter(self.scope.is_real, conditions):
            if condition.kind == "choice":
                self.editor.wrap(condition, "(", ")")
            self.editor.wrap(condition, *form.split("{}"))
            self.changes.append("a real as a condition")
