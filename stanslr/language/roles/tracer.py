"""Run a program on flows in place of numbers, to see how each parameter reaches `target`."""

from collections.abc import Sequence
from typing import TypeAlias

from stanslr.language.declared import Declaration
from stanslr.language.roles import densities, flow
from stanslr.language.roles.flow import Flow
from stanslr.language.roles.functions import apply_builtin
from stanslr.language.roles.ledger import Ledger
from stanslr.language.syntax import Node, Tree, Type, Variable, variables
from stanslr.language.tokens import UnreadableError

MAX_WORK = 3_000_000  # flow entries handled: about a second

_Scope: TypeAlias = dict[str, Flow]
_RESULT = "return"  # a reserved word, so no variable has this name
_CONSTRAINT_SLOTS = {"offset": "l", "multiplier": "s"}


def trace_parameters(tree: Tree) -> dict[str, Declaration]:
    tracer = _Tracer(tree.statements("functions"))
    for variable in variables(tree.statements("data")):
        if variable.declared.text == "int" and not variable.array_rank:
            tracer.scope[variable.text] = flow.CONSTANT  # a size, not an observation
    for block in ("data", "transformed data"):
        for variable in variables(tree.statements(block)):
            if variable.declared.text == "real" and not variable.array_rank:
                tracer.scope[variable.text] = flow.DATUM
    for variable in variables(tree.statements("parameters")):
        tracer.declare_parameter(variable)
    tracer.run(tree.statements("transformed parameters"))
    tracer.run(tree.statements("model"))
    return tracer.ledger.declarations(tree)


def _constraints(declared: Type) -> list[Node]:
    return [
        *declared.constraints,
        *(c for member in declared.members for c in _constraints(member)),
    ]


def _is_idle(node: Node) -> bool:
    """A guard that only prints or rejects does not shape the density where it is finite."""
    if node.kind == "evaluate":
        return node.children[0].text in ("print", "reject", "fatal_error")
    return node.kind in ("block", "empty") and all(map(_is_idle, node.children))


def _canonical(name: str) -> str:
    """One name for all spellings of a density, since `~` does not say which it calls."""
    stem, _, suffix = name.rpartition("_")
    return stem + "_lpdf" if suffix in densities.DENSITY_SUFFIXES else name


class _Tracer:
    def __init__(self, functions: Sequence[Node]) -> None:
        self.ledger = Ledger()
        self.scope: _Scope = {}
        self._overloads: dict[tuple[str, int], list[Node]] = {}
        for function in functions:
            if function.children[-1].kind != "empty":
                signature = _canonical(function.text), len(function.children) - 2
                self._overloads.setdefault(signature, []).append(function)
        self._results: dict[tuple[str, tuple[Flow, ...]], Flow] = {}
        self._jumps: list[_Scope] = []
        self._work = 0

    def declare_parameter(self, variable: Variable) -> None:
        parents: set[str] = set()
        for constraint in _constraints(variable.declared):
            value = self._evaluate(constraint.children[0])
            parents |= value.parameters
            slot = _CONSTRAINT_SLOTS.get(constraint.kind, "n")
            self.ledger.record(densities.as_argument(value, slot))
        self.ledger.declare(variable, parents)
        self.scope[variable.text] = Flow(frozenset({(variable.text, "copy")}))

    def run(self, statements: Sequence[Node]) -> None:
        for node in statements:
            self._spend(1)
            children = node.children
            match node.kind:
                case "declare":
                    for variable in variables((node,)):
                        self.scope[variable.text] = self._initial_value(variable)
                case "assign":
                    self._assignment(node)
                case "sample":
                    variate, call, *truncation = children
                    name, arguments = call.text + "_lpdf", (variate, *call.children)
                    self._increment(Node("call", name, arguments, call.start, call.stop))
                    self._record_nonlinear([end for ends in truncation for end in ends.children])
                case "block":
                    self.run(children)
                case "if":
                    self._branch(children)
                case "for" | "while":
                    self._loop(node)
                case "jump":
                    self._jumps.append(self._snapshot())
                case "return" if children:
                    value = self._evaluate(children[0])
                    self.scope[_RESULT] = flow.join((self.scope.get(_RESULT, value), value))
                case "evaluate" if not _is_idle(node):
                    self._evaluate(children[0])

    def _initial_value(self, variable: Variable) -> Flow:
        if variable.initial:
            return self._evaluate(variable.initial)
        if variable.declared.members:
            return flow.pack_tuple([flow.CONSTANT] * len(variable.declared.members))
        return flow.CONSTANT

    def _assignment(self, node: Node) -> None:
        (place, value), operator = node.children, node.text[:-1]
        if place.text in ("target", "jacobian") and place.text not in self.scope:
            return self._increment(value)
        if operator:
            kind = "sum" if operator in "+-" else "binary"
            value = Node(kind, operator, node.children, node.start, node.stop)
        return self._assign(place, self._evaluate(value))

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise UnreadableError("the program takes too long to trace")

    def _weigh(self, value: Flow) -> Flow:
        size = len(value.routes) + len(value.products) + len(value.roles)
        for _, _, prior in value.priors:
            size += 1 + len(prior.parents)
        self._spend(10 + size * (1 + len(value.members)) + 10 * len(value.members))
        return value

    def _snapshot(self) -> _Scope:
        self._spend(len(self.scope))
        return self.scope.copy()

    def _merge(self, other: _Scope) -> None:
        for name, value in other.items():
            if self.scope.setdefault(name, value) is not value:
                self.scope[name] = self._weigh(flow.join((self.scope[name], value)))

    def _branch(self, parts: Sequence[Node]) -> None:
        before, outcomes = self.scope, []
        for condition, body in zip(parts[::2], parts[1::2], strict=False):
            self._spend(len(before))
            self.scope = before.copy()
            if not _is_idle(body):
                self._record_nonlinear((condition,))
                self.run((body,))
            outcomes.append(self.scope)
        self.scope = before.copy()
        self.run(parts[len(parts) // 2 * 2 :])
        for outcome in outcomes:
            self._merge(outcome)

    def _loop(self, loop: Node) -> None:
        """Repeat until nothing new flows, so that a recurrence feeds itself."""
        head, body = loop.children
        outer_jumps = self._jumps
        settled = False
        while not settled:
            before, self._jumps = self._snapshot(), []
            if loop.kind == "for":
                self.scope[loop.text] = self._evaluate(head)
            else:
                self._record_nonlinear((head,))
            self.run((body,))
            for scope in (before, *self._jumps):
                self._merge(scope)
            # Variables that are new to the scope are the body's own, and start afresh.
            settled = all(self.scope[name] == value for name, value in before.items())
        self._jumps = outer_jumps

    def _assign(self, place: Node, value: Flow) -> None:
        if place.kind == "name":
            self.scope[place.text] = value
        elif place.kind == "tuple":
            for index, part in enumerate(place.children):
                self._assign(part, flow.member(value, index))
        elif place.kind in ("index", "member"):
            # The other elements keep what they held.
            container = place.children[0]
            old = self._evaluate(container)
            if place.kind == "member":
                index = _member_index(place)
                size = max(index + 1, len(old.members))
                members = [flow.member(old, i) for i in range(size)]
                members[index] = value
                value = flow.pack_tuple(members)
            self._assign(container, self._weigh(flow.join((old, value))))

    def _increment(self, node: Node) -> None:
        if node.kind in ("sum", "group") or (node.kind == "prefix" and node.text != "!"):
            for term in node.children:
                self._increment(term)
        else:
            self.ledger.record(densities.as_target_term(self._evaluate(node)))

    def _record_nonlinear(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            self.ledger.record(densities.as_argument(self._evaluate(node), "n"))

    def _evaluate(self, node: Node) -> Flow:
        if node.kind == "name":
            return self._weigh(self.scope.get(node.text, flow.DATA))
        if node.kind in ("range", "empty", "string"):
            return flow.CONSTANT
        if node.kind in ("index", "group", "transpose"):  # no role depends on an index
            return self._evaluate(node.children[0])
        return self._weigh(self._combine(node, [self._evaluate(c) for c in node.children]))

    def _combine(self, node: Node, values: list[Flow]) -> Flow:
        if len(values) > 20:  # joining many values copies the growing result each time
            self._spend(len(values) * sum(len(value.routes) for value in values) // 20)
        match node.kind:
            case "number":
                imaginary = node.text.endswith("i")
                return Flow(literal=None if imaginary else float(node.text.replace("_", "")))
            case "call":
                return self._call(node, values)
            case "binary":
                return apply_builtin(node.text, values)
            case "sum":
                return flow.add(values)
            case "prefix" if node.text != "-":
                return values[0] if node.text == "+" else flow.opaque(values)
            case "prefix":
                literal = values[0].literal
                return flow.add(values) if literal is None else Flow(literal=-literal)
            case "choice":
                return flow.join((flow.opaque(values[:1]), *values[1:]))
            case "tuple":
                return flow.pack_tuple(values)
            case "member":
                return flow.member(values[0], _member_index(node))
            case _:
                return flow.join(values)

    def _call(self, node: Node, values: list[Flow]) -> Flow:
        name = _canonical(node.text)
        if name in ("reduce_sum", "reduce_sum_static") and len(values) >= 3:
            name = _canonical(node.children[0].text)
            return self._inline(name, (values[1], flow.CONSTANT, flow.CONSTANT, *values[3:]))
        if name == "map_rect" and values:
            return self._inline(node.children[0].text, tuple(values[1:]))
        stem, _, suffix = name.rpartition("_")
        is_density = suffix == "lpdf" and bool(values)
        if (name, len(values)) in self._overloads:
            result = self._inline(name, tuple(values))
            if is_density:
                return densities.user_density(stem, node.start, values[0], values[1:], result)
            return result
        if is_density or (suffix in densities.CUMULATIVE_SUFFIXES and values):
            return densities.builtin_density(
                stem, node.start, values[0], values[1:], cumulative=not is_density
            )
        return apply_builtin(name, values)

    def _inline(self, name: str, values: tuple[Flow, ...]) -> Flow:
        """The result of a user's function; overloads of one length are taken together."""
        key = name, values
        if key not in self._results:
            # What a recursive call sees, and what stands if there is no such function.
            self._results[key] = flow.opaque(values)
            caller, results = self.scope, []
            for function in self._overloads.get((name, len(values)), ()):
                arguments = variables(function.children[1:-1])
                self.scope = {a.text: value for a, value in zip(arguments, values, strict=True)}
                self.run(function.children[-1:])
                results.append(self.scope.get(_RESULT, flow.CONSTANT))
            self.scope = caller
            if results:
                self._results[key] = flow.join(results)
        return self._results[key]


def _member_index(node: Node) -> int:
    if len(node.text) > 3 or int(node.text) < 1:
        raise UnreadableError("no tuple has such a member")
    return int(node.text) - 1
