"""The target and q behind a fit, rebuilt on first use when the fit came from a file or a worker."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from stanslr.approximation.base import Approximation, State
from stanslr.errors import InputError, StanslrError
from stanslr.targets.base import Target
from stanslr.targets.locks import sole_use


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
        self.threads: int | None = None  # for a target that is yet to be loaded
        self._state = state
        self._target = target
        self._is_checked = False
        self._approximation: Approximation | None = None

    @classmethod
    def live(cls, name: str, recipe: Recipe | None, target: Target, q: Approximation) -> Self:
        origin = cls(name, recipe, q.kind, None, target)
        origin._approximation, origin._is_checked = q, True
        return origin

    @property
    def state(self) -> State:
        if self._state is not None:
            return self._state
        assert self._approximation is not None
        return self._approximation.state()

    def target(self, check: Callable[[Target], Target]) -> Target:
        """Unless q was fitted to this very target, it must pass `check`, which may convert it."""
        if self._target is None:
            self._target = self._load_target()
        if not self._is_checked:
            with sole_use(self._target):
                if not self._is_checked:
                    self._target, self._is_checked = check(self._target), True
        return self._target

    def approximation(self, target: Target) -> Approximation:
        if self._approximation is None:
            from stanslr.saved.registry import restore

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
        from stanslr.inputs.program import Program
        from stanslr.targets.load import load_target

        if self.recipe is None:
            raise InputError(
                "This fit holds no Stan program, so it cannot draw again alone. "
                "Open it with stanslr.load(path, model=stanslr.Model(...))."
            )
        recipe = self.recipe
        # A fit made with a compiler must still draw on a machine that has none.
        backend = "embedded" if recipe.backend == "embedded" else "auto"
        program = Program.from_code(recipe.code, self.name)
        return load_target(
            program, recipe.data_json, backend=backend, threads=self.threads, seed=recipe.seed
        )

    def __reduce__(self) -> tuple[Any, ...]:
        from stanslr.targets.stan import StanTarget

        portable = None if isinstance(self._target, StanTarget) else self._target
        return type(self), (self.name, self.recipe, self.kind, self.state, portable)
