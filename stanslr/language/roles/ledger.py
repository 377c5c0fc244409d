"""Collect what reaches `target`, and sum it up for each parameter."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import zip_longest

from stanslr.language.declared import Declaration, Prior, Role
from stanslr.language.roles.flow import Flow
from stanslr.language.syntax import Tree, Variable


class Ledger:
    """Every list of names that it gives out is in order of declaration."""

    def __init__(self) -> None:
        self._variables: dict[str, Variable] = {}
        self._rank: dict[str, int] = {}
        self._bound_parents: dict[str, set[str]] = {}
        self._roles: defaultdict[str, set[Role]] = defaultdict(set)
        self._partners: defaultdict[str, set[str]] = defaultdict(set)
        self._priors: defaultdict[str, dict[int, set[Prior]]] = defaultdict(dict)

    def declare(self, variable: Variable, bound_parents: set[str]) -> None:
        self._variables[variable.text] = variable
        self._rank.setdefault(variable.text, len(self._rank))
        self._bound_parents[variable.text] = bound_parents

    def record(self, term: Flow) -> None:
        for name, role in term.roles:
            self._roles[name].add(role)
        for pair in term.products:
            for name, partner in (pair, pair[::-1]):
                self._roles[name].add("factor")
                self._partners[name].add(partner)
        for name, place, prior in term.priors:
            self._priors[name].setdefault(place, set()).add(prior)

    def declarations(self, tree: Tree) -> dict[str, Declaration]:
        return {name: self._declaration(name, tree) for name in self._variables}

    def _declaration(self, name: str, tree: Tree) -> Declaration:
        declared = self._variables[name].declared
        bounds = {c.kind: tree.source(c.children[0]) for c in declared.constraints}
        priors = self._priors[name]
        return Declaration(
            name=name,
            stan_type=declared.text,
            array_rank=len(declared.array),
            lower=bounds.get("lower"),
            upper=bounds.get("upper"),
            bound_parents=self._ordered(self._bound_parents[name]),
            priors=tuple(self._merged(priors[place]) for place in sorted(priors)),
            roles=frozenset(self._roles[name] - {"observed"}),
            multiplies=self._ordered(self._partners[name]),
        )

    def _ordered(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(sorted(set(names), key=self._rank.__getitem__))

    def _merged(self, visits: set[Prior]) -> Prior:
        """One prior for a statement that loops or calls reached with different arguments."""
        names = {prior.distribution for prior in visits}
        columns = zip_longest(*(prior.arguments for prior in visits))
        return Prior(
            names.pop() if len(names) == 1 else "mixture",
            self._ordered(name for prior in visits for name in prior.parents),
            self._ordered(name for prior in visits for name in prior.scale_parents),
            tuple(column[0] if len(set(column)) == 1 else None for column in columns),
        )
