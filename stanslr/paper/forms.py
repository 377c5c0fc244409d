"""Choosing the form of q: blocks, parents, families and interactions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from stanslr._arrays import Ints
from stanslr.errors import InputError
from stanslr.language.declared import Declaration
from stanslr.paper.families.simplex import SIMPLEX_TRANSFORMS
from stanslr.paper.forms_priors import GAUSSIAN, FamilyTraits, family_for, prior_name
from stanslr.paper.forms_request import NAMED_FORMS, BlockRequest, check_name, read_requests
from stanslr.paper.forms_support import CONTINUOUS, Space, space_of, support_of
from stanslr.structure.description import Block, Structure
from stanslr.targets.base import Target

_MOST_INTERACTING = 12  # coordinates; each adds two regressors to every later top block
_MOST_INTERACTING_BY_REQUEST = 50


@dataclass(frozen=True)
class BlockForm:
    """One factor q(xᵢ | parents), before any fitting."""

    name: str
    variables: tuple[str, ...]
    coordinates: Ints
    family: str
    space: Space
    parents: tuple[str, ...] = ()  # blocks that move the prior's natural parameters
    interactions: tuple[str, ...] = ()  # blocks that move the learned ones
    conjugate_link: bool = False  # the interaction is linear in their sufficient statistics

    @property
    def conditions_on(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.parents, *self.interactions)))


def choose_forms(
    target: Target,
    declarations: Mapping[str, Declaration],
    structure: str | Mapping[str, Any],
    families: Mapping[str, FamilyTraits],
) -> list[BlockForm]:
    """The blocks that `structure` asks for, parents first."""
    names = [variable.name for variable in target.variables if variable.size]
    if isinstance(structure, Mapping):
        requests = read_requests(structure, names)
    else:
        check_name(structure, NAMED_FORMS, "structure")
        requests = [BlockRequest(name, (name,)) for name in names]
    if structure == "full-rank":
        requests = _merge_continuous(requests, declarations)
    forms = [_form(target, declarations, request, families) for request in requests]
    if structure == "mean-field":
        return [
            replace(f, family="diagonal_gaussian") if f.family == GAUSSIAN else f for f in forms
        ]
    if structure == "full-rank":
        return forms
    forms = _link(forms, requests, declarations)
    return _add_interactions(forms) if structure == "prior+interactions" else forms


def describe(
    name: str, forms: list[BlockForm], target: Target, declarations: Mapping[str, Declaration]
) -> Structure:
    """The forms as a table of the user's parameters."""
    variables = {variable.name: variable for variable in target.variables}
    members = {form.name: form.variables for form in forms}
    blocks, notes, sparsity = [], [], []
    for form in forms:
        parents = tuple(v for parent in form.conditions_on for v in members[parent])
        for variable in (variables[member] for member in form.variables):
            declaration = declarations.get(variable.name)
            blocks.append(
                Block(
                    variable.name,
                    variable.size,
                    "conditional" if form.parents or form.conjugate_link else "top",
                    form.family,
                    parents,
                    prior_name(declaration) if declaration and declaration.priors else None,
                    space_of(target, variable, declaration).transform,
                )
            )
        if len(form.variables) > 1:
            notes.append(f"{', '.join(form.variables)} share the block {form.name}")
        if form.interactions and not form.conjugate_link:
            notes.append(f"{form.name} has interaction terms in {', '.join(form.interactions)}")
        if form.family == "sparse_gaussian":
            sparsity.append(f"{form.name}: {form.space.layout}")
    return Structure(name, tuple(blocks), "; ".join(sparsity), tuple(notes))


def _merge_continuous(
    requests: list[BlockRequest], declarations: Mapping[str, Declaration]
) -> list[BlockRequest]:
    kinds = {name: declaration.stan_type for name, declaration in declarations.items()}
    discrete = [request for request in requests if kinds.get(request.name) == "int"]
    merged = tuple(request.name for request in requests if request not in discrete)
    if not merged:
        return discrete
    return [BlockRequest("+".join(merged), merged, GAUSSIAN), *discrete]


def _form(
    target: Target,
    declarations: Mapping[str, Declaration],
    request: BlockRequest,
    families: Mapping[str, FamilyTraits],
) -> BlockForm:
    variables = [v for v in target.variables if v.name in request.variables]
    declared = [declarations.get(variable.name) for variable in variables]
    supports = [support_of(v, d) for v, d in zip(variables, declared, strict=True)]
    spaces = {space_of(target, v, d) for v, d in zip(variables, declared, strict=True)}
    space = next(iter(spaces))
    alike = len(spaces) == 1 and (supports[0] != "simplex" or space.transform in SIMPLEX_TRANSFORMS)
    family = request.family
    if family is None:
        by_prior = family_for(prior_name(declared[0]), supports[0], families)
        family = by_prior if alike and (len(variables) == 1 or space.categories) else GAUSSIAN
    check_name(family, [GAUSSIAN, *families], f"family for {request.name!r}")
    for variable, support in zip(variables, supports, strict=True):
        if support not in (CONTINUOUS if family == GAUSSIAN else families[family].supports):
            suited = [name for name, traits in families.items() if support in traits.supports]
            raise InputError(
                f"The family {family!r} does not suit {variable.name!r}, whose support is "
                f"{support}. Choose from: {', '.join(suited)}."
            )
    if family == GAUSSIAN or families[family].is_gaussian:
        space = Space()
    elif not alike:
        raise InputError(
            f"The family {family!r} needs every variable of {request.name!r} to have one size "
            "and a transform that stanslr knows. Split the block, or choose 'gaussian'."
        )
    coordinates = np.concatenate([np.arange(v.start, v.start + v.size) for v in variables])
    return BlockForm(request.name, tuple(v.name for v in variables), coordinates, family, space)


def _link(
    forms: list[BlockForm], requests: list[BlockRequest], declarations: Mapping[str, Declaration]
) -> list[BlockForm]:
    """Attach parents, the user's and then the prior's, and put parents first."""
    block_of = {name: form.name for form in forms for name in (form.name, *form.variables)}
    linked: dict[str, BlockForm] = {}
    for form, request in zip(forms, requests, strict=True):
        for name in (*(request.parents or ()), *request.interactions):
            check_name(name, block_of, f"parent of {form.name!r}")
        linked[form.name] = replace(
            form,
            parents=tuple(dict.fromkeys(block_of[name] for name in request.parents or ())),
            interactions=tuple(dict.fromkeys(block_of[name] for name in request.interactions)),
        )
    try:
        _in_order(linked)
    except CycleError as error:
        raise InputError(
            f"structure= has a cycle: {' -> '.join(error.args[1])}. Remove one of these links, "
            "or put the variables in one block."
        ) from None
    for form, request in zip(forms, requests, strict=True):
        if sum(len(linked[n].coordinates) for n in linked[form.name].interactions) > (
            _MOST_INTERACTING_BY_REQUEST
        ):
            raise InputError(
                f"The interactions of {form.name!r} span more than {_MOST_INTERACTING_BY_REQUEST} "
                "coordinates. List the large blocks under 'parents' instead."
            )
        if request.parents is not None:
            continue
        named = (p for v in form.variables if v in declarations for p in declarations[v].parents)
        for parent in dict.fromkeys(block_of[name] for name in named if name in block_of):
            if form.name not in _ancestry(linked, parent):  # a program's priors can form loops
                parents = (*linked[form.name].parents, parent)
                linked[form.name] = replace(linked[form.name], parents=parents)
    return _in_order(linked)


def _in_order(forms: dict[str, BlockForm]) -> list[BlockForm]:
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for name in forms:  # ties keep the order of declaration
        sorter.add(name)
    for name, form in forms.items():
        sorter.add(name, *form.conditions_on)
    return [forms[name] for name in sorter.static_order()]


def _ancestry(forms: dict[str, BlockForm], name: str) -> set[str]:
    found, waiting = {name}, [name]
    while waiting:
        fresh = set(forms[waiting.pop()].conditions_on) - found
        found |= fresh
        waiting += fresh
    return found


def _add_interactions(forms: list[BlockForm]) -> list[BlockForm]:
    """Chain the small top blocks, which the prior's form leaves independent.

    Locations come last: their spread depends on the scales more simply than the reverse.
    """
    earlier: list[str] = []
    spanned, result = 0, []
    for form in sorted(forms, key=lambda f: 2 if f.parents else f.family == GAUSSIAN):
        size = len(form.coordinates)
        if not form.parents and not form.space.categories and size <= _MOST_INTERACTING:
            form = replace(form, interactions=tuple(earlier))
            if spanned + size <= _MOST_INTERACTING:
                earlier.append(form.name)
                spanned += size
        result.append(form)
    return result
