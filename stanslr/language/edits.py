"""Change a program token by token, so that every comment and every line stays in its place."""

from stanslr.language.syntax import Node, Tree


class Editor:
    """Edit a node after its children, as `Tree.nodes` lists them. New text holds no line end."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self._tokens = list(tree.tokens)
        self._before: dict[int, str] = {}
        self._after: dict[int, str] = {}
        self._gaps: dict[int, str] = {}

    def set(self, position: int, text: str) -> None:
        self._tokens[position] = text

    def wrap(self, node: Node, before: str = "", after: str = "") -> None:
        self._before[node.start] = before + self._before.get(node.start, "")
        self._after[node.stop - 1] = self._after.get(node.stop - 1, "") + after

    def replace(self, node: Node, text: str) -> None:
        self.remove(node.start + 1, node.stop)
        self._before.pop(node.start, None)
        self._after.pop(node.start, None)
        self.set(node.start, text)

    def remove(self, start: int, stop: int) -> None:
        """Take out tokens and the spaces that lead them, but no comment or line end."""
        for position in range(start, stop):
            self._tokens[position] = ""
            self._before.pop(position, None)
            self._after.pop(position, None)
            if not self.gap(position).strip(" \t"):
                self._gaps[position] = ""

    def gap(self, position: int) -> str:
        """The white space and comments before a token."""
        if position in self._gaps:
            return self._gaps[position]
        tree = self.tree
        start = tree.offsets[position - 1] + len(tree.tokens[position - 1]) if position else 0
        return tree.code[start : tree.offsets[position]]

    def set_gap(self, position: int, text: str) -> None:
        self._gaps[position] = text

    def text(self, node: Node) -> str:
        """A node as edited so far, on one line and without comments."""
        return self.between(node.start, node.stop)

    def between(self, start: int, stop: int) -> str:
        return "".join(" " * bool(self.gap(i)) + self._token(i) for i in range(start, stop)).strip()

    def code(self) -> str:
        return "".join(self.gap(i) + self._token(i) for i in range(len(self._tokens)))

    def _token(self, position: int) -> str:
        before, after = self._before.get(position, ""), self._after.get(position, "")
        return before + self._tokens[position] + after
