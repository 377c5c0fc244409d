"""What is in scope at each node, and as much of an expression's type as rewriting needs."""

from collections.abc import Iterator

from stanslr.language.builtins import DISCRETE, INTEGER_VALUED, TYPE_KEEPING
from stanslr.language.syntax import Node, Tree, Type, Variable

_ARITHMETIC = ("*", "/", ".*", "./", "\\")


class Scope:
    """Stan forbids shadowing, so the latest declaration of a name is the one in force."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.variables: dict[str, Variable] = {}
        self._counters: dict[str, Node] = {}  # what each loop runs over

    def walk(self) -> Iterator[Node]:
        """`Tree.nodes`, with the scope kept up to date."""
        loops = {n.children[0]: n.text for n in self._tree.nodes if n.kind == "for"}
        for node in self._tree.nodes:
            yield node
            if isinstance(node, Variable):
                self.variables[node.text] = node
                self._counters.pop(node.text, None)
            elif node in loops:
                self._counters[loops[node]] = node
                self.variables.pop(loops[node], None)
            elif node.kind == "function":
                self.variables.clear()

    def is_real(self, expression: Node) -> bool:
        """Whether its elements are known not to be integers."""
        pending, seen = [expression], set()
        while pending:
            node = pending.pop()
            if node in seen:
                continue
            seen.add(node)
            kind, text = node.kind, node.text
            if kind == "name" and text in self._counters:
                pending.append(self._counters[text])
            elif kind == "call" and text in TYPE_KEEPING and text not in self._tree.functions:
                pending += node.children[: TYPE_KEEPING[text]]
            elif kind in ("sum", "group") or (kind, text) == ("pack", "{"):
                pending += node.children
            elif kind == "index" or (kind == "prefix" and text != "!"):
                pending.append(node.children[0])
            elif kind == "choice" or (kind == "binary" and text in _ARITHMETIC):
                pending += node.children[-2:]
            elif self._makes_real(node):
                return True
        return False

    def is_array(self, node: Node) -> bool:
        """Whether it is known to be an array, or a range."""
        taken = 0
        while node.kind in ("index", "group"):
            node, *indices = node.children
            taken += sum(not self.is_array(index) for index in indices)
        if node.kind == "name" and node.text in self.variables:
            return self.variables[node.text].array_rank > taken
        if node.kind == "call" and node.text in self._tree.functions:
            results = [function.children[0] for function in self._tree.functions[node.text]]
            return all(isinstance(r, Type) and len(r.array) > taken for r in results)
        if node.kind == "call":
            return not taken and ("array" in node.text or node.text.startswith("sort_indices"))
        return not taken and (node.kind in ("range", "empty") or node.text == "{")

    def _makes_real(self, node: Node) -> bool:
        name = node.text
        if node.kind == "number":
            return not name.replace("_", "").isdecimal()
        if node.kind == "name":
            variable = self.variables.get(name)
            return variable is not None and variable.declared.text != "int"
        if node.kind != "call":
            return node.kind in ("pack", "transpose") or name in ("^", ".^")
        if name in self._tree.functions:
            return all(f.children[0].text != "int" for f in self._tree.functions[name])
        is_count = name.endswith("_rng") and name.removesuffix("_rng") in DISCRETE
        return not (is_count or name in INTEGER_VALUED)
