"""The target and q behind a fit, rebuilt on first use when the fit came from a file or a worker."""

from dataclasses import dataclass
from typing import Any, Self

from stanslr.approximation.base import Approximation, State
from stanslr.errors import InputError, StanslrError
from stanslr.targets.base import Target


@dataclass(frozen=True)
class Recipe:
    """What it takes to load a Stan posterior again."""

    code: str  # with its includes expanded
    data_json: str
    backend: str
    seed: int  # of the random numbers in transformed data


class Origin:
    """Holds q and its target as live objects, as plain data, or both."""

    def __init__(
        self,
        name: str,
        recipe: Recipe | None,
        kind: str,
        state: State | None,
        target: Target | None = None,
    ) -> None:
        self.name = name
        self.recipe = recipe
        self.kind = kind
        self._state = state
        self._target = target
        self._approximation: Approximation | None = None

    @classmethod
    def live(cls, name: str, recipe: Recipe | None, target: Target, q: Approximation) -> Self:
        origin = cls(name, recipe, q.kind, None, target)
        origin._approximation = q
        return origin

    @property
    def state(self) -> State:
        return self.approximation.state() if self._state is None else self._state

    @property
    def target(self) -> Target:
        if self._target is None:
            self._target = self._load_target()
        return self._target

    @property
    def approximation(self) -> Approximation:
        if self._approximation is None:
            from stanslr.approximation.registry import restore

            target = self.target
            try:
                self._approximation = restore(self.kind, self.state, target)
            except StanslrError:
                raise
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                raise InputError(
                    f"The saved approximation does not match its model ({error!r}). "
                    "The stored draws are still usable; fit again for new ones."
                ) from error
        return self._approximation

    def _load_target(self) -> Target:
        from stanslr.targets.load import load_target
        from stanslr.targets.program import Program

        if self.recipe is None:
            raise InputError(
                "This fit holds no Stan program, so it cannot draw again alone. "
                "Open it with stanslr.load(path, model=stanslr.Model(...))."
            )
        recipe = self.recipe
        # A fit made with a compiler must still draw on a machine that has none.
        backend = "embedded" if recipe.backend == "embedded" else "auto"
        program = Program.from_code(recipe.code, self.name)
        return load_target(program, recipe.data_json, backend=backend, seed=recipe.seed)

    def __reduce__(self) -> tuple[Any, ...]:
        from stanslr.targets.stan import StanTarget

        portable = None if isinstance(self._target, StanTarget) else self._target
        return type(self), (self.name, self.recipe, self.kind, self.state, portable)
