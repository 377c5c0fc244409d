"""A Python model's parameters, as the declarations that a Stan program would give."""

from stanslr.language.declared import Declaration, Prior
from stanslr.targets.custom import Parameter, PythonTarget


def declare(target: PythonTarget) -> dict[str, Declaration]:
    return {name: _declaration(name, entry) for name, entry in target.parameters.items()}


def _declaration(name: str, parameter: Parameter) -> Declaration:
    upper = "1" if parameter.support == "unit" else None
    return Declaration(
        name,
        stan_type="int" if parameter.categories else "real",
        array_rank=len(parameter.shape),
        lower=None if parameter.support == "real" else "0",
        upper=str(parameter.categories - 1) if parameter.categories else upper,
        bound_parents=(),
        priors=(Prior(parameter.prior or "unstated", parameter.parents, (), ()),),
        roles=frozenset(),
        multiplies=(),
    )
