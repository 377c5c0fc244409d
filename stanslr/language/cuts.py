"""Cut a program down, or add to it, so that it stays valid. Every line stays where it is."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

from stanslr.language.edits import Editor
from stanslr.language.parser import parse
from stanslr.language.scope import Scope
from stanslr.language.syntax import BLOCKS, Node, Tree, Variable, variables

GENERATED = "generated quantities"


def without_blocks(code: str, *names: str) -> str:
    tree = parse(code)
    if tree.blocks.keys().isdisjoint(names):
        return code
    for name in reversed(tree.blocks):
        if name in names:
            start = tree.offsets[tree.blocks[name].start]
            stop = tree.offsets[tree.blocks[name].stop - 1] + 1
            code = code[:start] + "\n" * code.count("\n", start, stop) + code[stop:]
    return code.rstrip()


def with_functions(code: str, definitions: str) -> str:
    tree = parse(code)
    if "functions" not in tree.blocks:
        return f"functions {{ {definitions} }} {code}"
    inside = tree.offsets[tree.blocks["functions"].start + 1] + 1
    return f"{code[:inside]} {definitions} {code[inside:]}"


def with_statements(code: str, block: str, statements: str, first: bool) -> str:
    """These come first in the block, or else last. The block is made if there is none."""
    tree = parse(code)
    if block in tree.blocks:
        node = tree.blocks[block]
        at = tree.offsets[node.stop - 1]
        if first:
            at = tree.offsets[node.start + len(block.split())] + 1
        return f"{code[:at]} {statements} {code[at:]}"
    earlier = [tree.blocks[name] for name in BLOCKS[: BLOCKS.index(block)] if name in tree.blocks]
    at = tree.offsets[earlier[-1].stop - 1] + 1 if earlier else 0
    return f"{code[:at]} {block} {{ {statements} }} {code[at:]}"


def without_unused_data(code: str) -> tuple[str, set[str]]:
    """The program without the data containers that nothing reads, and their names."""
    tree = parse(code)
    read = {node.text for node in tree.nodes if node.kind == "name"}
    unused = {
        variable
        for variable in variables(tree.statements("data"))
        if variable.text not in read and (variable.array_rank or variable.declared.sizes)
    }
    if not unused or not tree.is_whole:
        return code, set()
    return _without(tree, [tree.blocks["data"]], set(), set(unused)), {v.text for v in unused}


def reached(tree: Tree, *roots: Node) -> list[Node]:
    """The nodes under `roots`, and then those of the functions that they call."""
    nodes, seen = [node for root in roots for node in root.walk()], set()
    for node in nodes:  # it grows as it is read
        if node.kind in ("call", "name"):
            for name in (node.text + suffix for suffix in ("", "_lpdf", "_lpmf")):
                name = name.replace("_lupdf", "_lpdf").replace("_lupmf", "_lpmf")
                if name in tree.functions and name not in seen:
                    seen.add(name)
                    nodes += (n for function in tree.functions[name] for n in function.walk())
    return nodes


def first_failing(code: str, blocks: Sequence[str], fails: Callable[[str], bool]) -> Node | None:
    """The statement of `blocks` with which the program, cut short after it, begins to fail."""
    tree = parse(code)
    roots = [block for name, block in tree.blocks.items() if name in blocks]
    statements = [statement for root in roots for statement in _nested(root, into_while=False)]

    def fails_with(count: int) -> bool:
        later = set(statements[count:])
        return fails(_without(tree, roots, later, set()))

    count = bisect_left(range(len(statements)), True, key=fails_with)
    return statements[count - 1] if count else None


def without_dependents(code: str, statement: Node) -> str:
    """The program without a statement of its generated quantities, and all that relies on it."""
    tree = parse(code)
    block, scope = tree.blocks[GENERATED], Scope(tree)
    meaning = {n: scope.variables.get(n.text) for n in scope.walk() if n.kind == "name"}
    statements = list(_nested(block))
    # The caller's tree may have left the parser's cache since.
    statement = next(node for node in statements if node.start == statement.start)
    lost: set[Node | None] = set()
    gone = set()
    if statement.kind == "declare":
        declared = variables([statement])
        lost.update([v for v in declared if v.initial] or declared)
    else:
        gone.add(statement)

    def reads_lost(*parts: Node) -> bool:
        return any(meaning.get(n, n) in lost for part in parts for n in part.walk())

    size = 0
    while size < (size := len(lost) + len(gone)):
        for node in statements:
            bodies = _bodies(node)
            if node.kind == "declare":
                lost.update(v for v in variables([node]) if reads_lost(v, v.declared))
            elif reads_lost(*(child for child in node.children if child not in bodies)):
                gone.add(node)
            if node.kind in ("for", "while") and not gone.isdisjoint(_jumps(node)):
                gone.add(node)
            if node in gone:
                gone.update(bodies)
                if node.kind == "assign":
                    lost.update(meaning[name] for name in _assigned(node.children[0]))
    return _without(tree, [block], gone, lost)


def _assigned(place: Node) -> Iterator[Node]:
    if place.kind == "tuple":
        for member in place.children:
            yield from _assigned(member)
    else:
        yield next(place.walk())


def _without(tree: Tree, roots: list[Node], gone: set[Node], lost: set[Node | None]) -> str:
    editor, pending = Editor(tree), list(roots)
    for parent in pending:
        for node in _bodies(parent):
            declared: list[Variable] = variables([node])
            kept = [variable for variable in declared if variable not in lost]
            if node in gone or (declared and not kept):
                editor.replace(node, "" if parent.kind == "block" else "{}")
            elif kept != declared:
                names = ", ".join(map(editor.text, kept))
                editor.replace(node, f"{editor.text(node.children[0])} {names};")
            else:
                pending.append(node)
    return editor.code()


def _bodies(node: Node) -> Sequence[Node]:
    """The statements directly inside a statement."""
    if node.kind == "if":
        return [*node.children[1::2], *node.children[-1:][: len(node.children) % 2]]
    return {"block": node.children, "for": node.children[1:], "while": node.children[1:]}.get(
        node.kind, ()
    )


def _nested(node: Node, into_while: bool = True) -> Iterator[Node]:
    """A `while` loop without some of its statements might never end."""
    for body in _bodies(node):
        yield body
        if into_while or body.kind != "while":
            yield from _nested(body, into_while)


def _jumps(loop: Node) -> Iterator[Node]:
    for body in _bodies(loop):
        if body.kind == "jump":
            yield body
        elif body.kind not in ("for", "while"):
            yield from _jumps(body)
